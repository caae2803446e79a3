"""Finding a message's source, and decoding it."""

import time
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

from connectors.errors import InputError
from connectors.payloads import shapes
from connectors.payloads.line import line_protocol
from connectors.payloads.mapping import ABSENT, Mapper, Record, check_asset, look_up
from connectors.payloads.patterns import tag_matcher, topic_filter, topic_matcher
from connectors.payloads.shapes import Item
from connectors.payloads.source import DEFAULT_SOURCES, Source
from connectors.values import SNAPSHOT, read_json

if TYPE_CHECKING:
    from connectors.payloads.sparkplug import Sparkplug

MAX_TOPIC_LENGTH = 1024
_KEPWARE_TAG = tag_matcher("{channel}.{asset}.{signal}")
_ROUTING = {"topic", "model", "max_bytes"}


class Decoded(NamedTuple):
    """`replies` are to be published at QoS 0, and `notes` logged.

    `rejected` says why some records of a batch could not be read.
    """

    source: Source
    records: list[Record]
    replies: Sequence[tuple[str, bytes]] = ()
    notes: Sequence[str] = ()
    rejected: Sequence[str] = ()


class Decoder:
    """Decodes each message by the first source whose topic matches."""

    def __init__(
        self, sources: Iterable[Source] = DEFAULT_SOURCES, now: Callable[[], float] = time.time
    ) -> None:
        self._readers = [_Reader(source, now) for source in sources]
        self._route = lru_cache(maxsize=20_000)(self._find_route)

    @property
    def subscriptions(self) -> list[str]:
        return list(dict.fromkeys(topic_filter(each.source.topic) for each in self._readers))

    def reset(self) -> None:
        """Forget Sparkplug births, because a newer one may have gone by while disconnected."""
        for reader in self._readers:
            reader.sparkplug = None

    def decode(self, topic: str, payload: bytes) -> Decoded:
        """Raise `InputError`, with the cause, if the message as a whole cannot be read."""
        reader, names, asset = self._route(topic)
        source = reader.source
        if not payload:
            raise InputError("the payload is empty. Send a value.")
        if len(payload) > source.max_bytes:
            raise InputError(
                f"the payload has {len(payload):,} bytes and the limit is {source.max_bytes:,}."
                " Send smaller batches, or raise the source's max_bytes."
            )
        if asset:
            document = read_json(payload)
            if type(document) is dict and "asset" not in document:
                return Decoded(source, [Record(asset, document)])
        return reader.decode(topic, payload, names)

    def _find_route(self, topic: str) -> tuple["_Reader", dict[str, str], str | None]:
        """Give the asset too if the payload needs no mapping, which is the common case."""
        if len(topic) > MAX_TOPIC_LENGTH:
            raise InputError(f"the topic is over {MAX_TOPIC_LENGTH} characters. Shorten it.")
        for reader in self._readers:
            if match := reader.topics.fullmatch(topic):
                names = match.groupdict()
                plain = reader.is_plain and "asset" in names and "signal" not in names
                return reader, names, check_asset(names["asset"]) if plain else None
        patterns = " or ".join(reader.source.topic for reader in self._readers)
        raise InputError(f"no source reads this topic. Publish to {patterns}.")


class _Reader:
    def __init__(self, source: Source, now: Callable[[], float]) -> None:
        self.source = source
        self.topics = topic_matcher(source.topic)
        self.is_plain = source.model_dump(exclude_defaults=True).keys() <= _ROUTING
        self.sparkplug: Sparkplug | None = None
        self._now = now
        self._mapper = Mapper(source)
        self._tags = tag_matcher(source.tag) if source.tag else None
        named = source.asset or "asset" in self.topics.groupindex
        if source.format == "kepware" and not (self._tags or named):
            self._tags = _KEPWARE_TAG

    def decode(self, topic: str, payload: bytes, names: dict[str, str]) -> Decoded:
        if self.source.format == "sparkplug":
            return self._decode_sparkplug(topic, payload, names)
        items = self._items(payload, names)
        shapes.check_count(len(items))
        if not items:
            raise InputError("the message holds no record that the source reads. Check its format.")
        records, rejected = self._map(items, names)
        if not records:
            raise InputError(rejected[0])
        return Decoded(self.source, records, rejected=rejected)

    def _map(
        self, items: Iterable[Item | InputError], names: dict[str, str]
    ) -> tuple[list[Record], list[str]]:
        """A bad record does not take the rest of its batch with it."""
        records, causes = [], []
        for item in items:
            try:
                if isinstance(item, InputError):
                    causes.append(str(item))
                else:
                    records.append(self._mapper.record(item, names))
            except InputError as error:
                causes.append(str(error))
        return records, list(dict.fromkeys(causes))

    def _decode_sparkplug(self, topic: str, payload: bytes, names: dict[str, str]) -> Decoded:
        from connectors.payloads.sparkplug import Sparkplug

        self.sparkplug = self.sparkplug or Sparkplug(self._now)
        heard = self.sparkplug.hear(topic, payload)
        items = shapes.gather(heard.tags, self._tags, self._mapper.paths, heard.names)
        records, rejected = self._map(items, names)
        for record in records if heard.is_birth else ():
            record.fields[SNAPSHOT] = True
        return Decoded(self.source, records, heard.replies, heard.notes, rejected)

    def _items(self, payload: bytes, names: dict[str, str]) -> Sequence[Item | InputError]:
        source = self.source
        if source.format == "line":
            return line_protocol(payload)
        is_single = source.format == "json" and bool(source.signal or "signal" in names)
        whole = document = _read_single(payload) if is_single else read_json(payload)
        if source.records and (document := look_up(source.records, whole)) is ABSENT:
            raise InputError(f'the payload has no "{source.records}". Mend the source\'s records.')
        match source.format:
            case "thingsboard":
                return list(shapes.thingsboard(document))
            case "telegraf":
                return list(shapes.telegraf(document))
            case "kepware":
                return shapes.gather(shapes.kepware(document), self._tags, self._mapper.paths, {})
        if is_single and not isinstance(document, dict | list):
            document = {source.value: document}
        return shapes.plain(document, whole if source.records else {})


def _read_single(payload: bytes) -> Any:
    """A lone value need not be JSON: `unavailable`, `2.31 mm` and `+5` are all in use."""
    try:
        return read_json(payload)
    except InputError:
        text = payload.decode("utf-8-sig", errors="replace").strip()
        if not text or text[0] in "{[" or "\ufffd" in text or not text.isprintable():
            raise
        return text
