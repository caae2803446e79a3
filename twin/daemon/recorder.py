"""Messages into the journal, a group to a transaction."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from hashlib import blake2b
from typing import NamedTuple

import orjson

from connectors.errors import InputError
from connectors.mqtt import Message
from connectors.payloads import Decoded, Decoder, Record
from connectors.payloads.mapping import check_asset
from connectors.store import AssetRow, Database, Journal, is_store_fault
from connectors.store.backlog import DIGEST_SIZE
from twin.daemon import pace
from twin.daemon.config import Config
from twin.daemon.models import ModelConfigs
from twin.intake import State, Taken
from twin.intake.readings import AGED, HOLDS, Reading

log = logging.getLogger(__name__)


class Change(NamedTuple):
    asset: str
    model: str
    urgent: bool
    since: float
    added: list[Reading] | None
    """The new readings; None if anything else changed too."""


@dataclass
class Recorded:
    """What one transaction did."""

    changes: list[Change] = field(default_factory=list)
    rejections: list[tuple[str, str]] = field(default_factory=list)
    replies: list[tuple[str, bytes]] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)


@dataclass(slots=True)
class _Open:
    """An asset while a transaction changes it."""

    row: AssetRow
    since: float
    state: State = field(default_factory=State)
    pace_marks: pace.Marks = field(default_factory=list)
    health: list[str] = field(default_factory=list)
    """As it was before the transaction."""
    full_name: str | None = None
    """Of the device that has this asset, where devices of several senders may share its name."""
    changed: bool = False
    urgent: bool = False
    added: list[Reading] = field(default_factory=list)
    has_retracted: bool = False


class Recorder:
    def __init__(self, database: Database, models: ModelConfigs, config: Config) -> None:
        self._journal = Journal(database)
        self._models = models
        self._decoder = Decoder(config.sources)
        self._most_assets = config.limits.assets
        self._connection: object = None
        self.watch: Callable[[Record, AssetRow, Taken], None] | None = None
        """Is told what becomes of each record."""

    @property
    def subscriptions(self) -> list[str]:
        return list(self._decoder.subscriptions)

    def decode(self, messages: Sequence[Message]) -> list[Decoded | str]:
        """Give each message's records, or why it is rejected. Sparkplug makes this stateful."""
        decoded: list[Decoded | str] = []
        for message in messages:
            if message.connection is not self._connection:
                self._connection = message.connection
                self._decoder.reset()
            try:
                decoded.append(
                    self._decoder.decode(message.topic, message.payload, retained=message.retained)
                )
            except Exception as error:
                decoded.append(_cause(error))
        return decoded

    def record(self, messages: Sequence[Message], decoded: Sequence[Decoded | str]) -> Recorded:
        """Journal the messages. All state is read from the store, so a rollback undoes it all."""
        done = Recorded()
        assets: dict[str, _Open] = {}
        seen = self._journal.receipts() if any(each.redelivered for each in messages) else set()
        receipts = []
        for message, content in zip(messages, decoded, strict=True):
            if message.packet_id is not None:
                digest = _digest(message)
                if message.redelivered and digest in seen:
                    done.counts["redelivered"] += 1
                    continue
                receipts.append(digest)
                seen.add(digest)
            if isinstance(content, str):
                done.rejections.append((message.topic, content))
                continue
            done.rejections += [(message.topic, cause) for cause in content.rejected]
            done.replies += content.replies
            for note in content.notes:
                log.warning("%s", note, extra={"topic": message.topic})
            for record in content.records:
                try:
                    causes = self._take(record, content.source.model, message, assets, done.counts)
                except Exception as error:
                    if is_store_fault(error):
                        raise
                    causes = [_cause(error)]
                done.rejections += [(message.topic, cause) for cause in causes]
        self._journal.add_receipts(receipts)
        done.changes = list(self._close(assets))
        return done

    def _take(
        self,
        record: Record,
        model: str | None,
        message: Message,
        assets: dict[str, _Open],
        counts: Counter[str],
    ) -> list[str]:
        asset = self._find(record, model, message.arrived, assets)
        row = asset.row
        if row.model not in self._models.intakes or model not in (None, row.model):
            raise InputError(f'the asset "{row.name}" belongs to the model "{row.model}".')

        def stored(low: float, high: float) -> Iterator[Reading]:
            rows = self._journal.readings(row, low, math.nextafter(high, math.inf))
            return map(Reading._make, rows)

        taken = self._models.intakes[row.model].take(
            record.fields,
            asset.state,
            stored,
            now=message.arrived,
            retained=message.retained,
        )
        if self.watch:
            self.watch(record, row, taken)
        for outcome in ("missing", "unknown", "held", "stale"):
            if count := getattr(taken, outcome):
                counts[outcome] += count
        if taken.idle:
            counts["idle"] += len(taken.idle)
        if not row.id:
            if not (taken.readings or taken.held):
                return taken.problems
            self._journal.create(row)
        assets[row.name] = asset
        return taken.problems + self._apply(taken, asset, message.arrived, counts)

    def _find(
        self, record: Record, model: str | None, now: float, assets: dict[str, _Open]
    ) -> _Open:
        """The first device to report keeps its short name. Another's namesake gets its full one."""
        name, _, full = record
        asset = assets.get(name) or self._load(name, now)
        if full is None or (asset and asset.full_name == full):
            return asset or self._new(name, model, now)
        if own := assets.get(full) or self._load(full, now):
            return own
        if asset and (asset.full_name or model not in (None, asset.row.model)):
            log.warning("another device is called %r already, so this one is %r.", name, full)
            return self._new(
                check_asset(full), model or self._models.match(full) or asset.row.model, now
            )
        asset = asset or self._new(name, model, now)
        asset.full_name = full
        return asset

    def _load(self, name: str, now: float) -> _Open | None:
        if not (row := self._journal.asset(name)):
            return None
        stored = orjson.loads(row.state)
        # Both are missing if a salvage has lost the asset's first commits.
        state, marks = State.from_json(stored.get("gate", {})), stored.get("usage", [])
        return _Open(row, now, state, marks, state.health, stored.get("full_name"))

    def _new(self, name: str, model: str | None, now: float) -> _Open:
        if self._journal.count_assets() >= self._most_assets:
            raise InputError(f"there are already {self._most_assets} assets. Raise limits.assets.")
        if (model := model or self._models.match(name)) is None:
            raise InputError(f'no model claims the asset "{name}". Add it to a model\'s assets.')
        return _Open(AssetRow(0, name, model), now)

    def _apply(self, taken: Taken, asset: _Open, now: float, counts: Counter[str]) -> list[str]:
        row, inputs = asset.row, self._models[asset.row.model].model.inputs
        too_old, when = False, taken.time or now
        for reading in taken.retracted:
            if reading.clock < row.floor:
                too_old = True
            elif self._journal.retract(row, reading):
                counts["retracted"] += 1
                asset.changed = asset.urgent = asset.has_retracted = True
                asset.pace_marks = pace.unmark(asset.pace_marks, reading.clock)
        for reading in taken.readings:
            if reading.clock < row.floor:
                too_old = True
            elif self._journal.add(row, reading):
                counts["taken"] += reading.signal != AGED and reading.event != HOLDS
                asset.changed = True
                asset.added.append(reading)
                asset.urgent |= reading.signal not in inputs and reading.signal != AGED
                asset.pace_marks = pace.mark(asset.pace_marks, when, reading.clock)
            else:
                counts["duplicate"] += reading.signal != AGED
        asset.changed |= bool(taken.held)
        if too_old:
            return [f"limits.keep_readings has closed this asset's journal before {row.floor:g}."]
        return []

    def _close(self, assets: dict[str, _Open]) -> Iterator[Change]:
        for asset in assets.values():
            row = asset.row
            is_plain = asset.health == asset.state.health and not asset.has_retracted
            asset.changed |= not is_plain
            state = {"gate": asset.state.to_json(), "usage": asset.pace_marks}
            row.state = orjson.dumps(
                state | ({"full_name": asset.full_name} if asset.full_name else {})
            )
            row.revision += asset.changed
            self._journal.save(row)
            if asset.changed:
                added = asset.added if is_plain else None
                yield Change(row.name, row.model, asset.urgent, asset.since, added)


def _digest(message: Message) -> bytes:
    """Identify a delivery. A reading with no clock of its own has no other identity."""
    head = f"{message.packet_id} {message.topic}\0".encode()
    return blake2b(head + message.payload, digest_size=DIGEST_SIZE).digest()


def _cause(error: Exception) -> str:
    """Explain a rejection. Even a fault of ours must not block the messages behind this one."""
    if isinstance(error, InputError):
        return str(error)
    log.error("a message could not be handled", exc_info=error)
    return f"twin could not handle this message ({type(error).__name__}). Please report it."
