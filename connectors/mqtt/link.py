"""A persistent MQTT session across any number of connections, with a bounded inbox."""

import asyncio
import logging
import re
import time
from collections import OrderedDict, deque
from collections.abc import Awaitable, Callable, Hashable, Iterable, Sequence
from contextlib import suppress
from itertools import groupby
from typing import NamedTuple
from urllib.parse import quote

from connectors.mqtt.connection import Connection, Endpoint, HandshakeError, Message

log = logging.getLogger(__name__)

INBOX_BYTES = 4 * 2**20
MESSAGE_OVERHEAD = 400
FIRST_DELAY, LONGEST_DELAY = 0.25, 30.0
STABLE_AFTER = 3 * LONGEST_DELAY
SUSPICIOUS_DROPS = 4

# Wildcards and separators, and the code points for which a broker may hang up (MQTT 5, 1.5.4).
_NONCHARACTERS = "".join(chr(plane << 16 | low) for plane in range(17) for low in (0xFFFE, 0xFFFF))
_UNSAFE = re.compile(f"[%/+#\x00-\x1f\x7f-\x9f\ufdd0-\ufdef{_NONCHARACTERS}]")


def topic_level(text: str) -> str:
    """Make any text one level of a topic, percent-encoding only what cannot stand there."""
    return _UNSAFE.sub(lambda match: quote(match[0], safe=""), text)


class _Publication(NamedTuple):
    topic: str
    payload: bytes
    qos: int
    retain: bool
    on_delivered: Callable[[], None] | None


class Link:
    """Keeps a session subscribed, reconnecting with backoff, and publishes at least once.

    `on_session` hears of each connection, and whether the broker still had the session.
    `obsolete` names filters that an earlier run left in the session.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        filters: Sequence[str],
        *,
        status_topic: str,
        on_session: Callable[[bool], Awaitable[None]] | None = None,
        obsolete: Iterable[str] = (),
    ) -> None:
        self.problem: str | None = "not yet connected to the broker"
        self._endpoint = endpoint
        self._filters = filters
        self._obsolete = set(obsolete) - set(filters)
        self._status_topic = status_topic
        self._on_session = on_session
        self._connection: Connection | None = None
        self._paused: Connection | None = None
        self._inbox: deque[Message] = deque()
        self._inbox_bytes = 0
        self._arrived, self._room = asyncio.Event(), asyncio.Event()
        self._room.set()
        self._outbox: OrderedDict[Hashable, _Publication] = OrderedDict()
        self._unconfirmed: dict[int, tuple[Hashable, _Publication]] = {}

    @property
    def waiting(self) -> int:
        return len(self._inbox)

    async def receive(self, most: int) -> list[Message]:
        """Wait for messages, and take them in the order of their arrival."""
        while not self._inbox:
            self._arrived.clear()
            await self._arrived.wait()
        messages = [self._inbox.popleft() for _ in range(min(most, len(self._inbox)))]
        self._inbox_bytes -= sum(len(each.payload) + MESSAGE_OVERHEAD for each in messages)
        if self._paused and self._inbox_bytes < INBOX_BYTES:
            self._paused.resume()
            self._paused = None
            self._room.set()
        return messages

    def acknowledge(self, messages: Iterable[Message]) -> None:
        """Release messages, in order. Those of a lost connection will be delivered again."""
        for connection, group in groupby(messages, key=lambda message: message.connection):
            connection.acknowledge(each.packet_id for each in group if each.packet_id is not None)

    def publish(
        self,
        topic: str,
        payload: bytes,
        *,
        qos: int = 1,
        retain: bool = False,
        key: Hashable = None,
        on_delivered: Callable[[], None] | None = None,
    ) -> None:
        """Queue a message. It replaces a queued one of the same topic and `key`."""
        self._outbox[topic, key] = _Publication(topic, payload, qos, retain, on_delivered)
        self._flush()

    async def run(self) -> None:
        """Stay connected until cancelled; then say `offline` and leave."""
        failures = drops = 0
        while True:
            await self._room.wait()
            try:
                connection = await self._connect()
            except OSError as error:
                failures, drops = failures + 1, 0
                self._report(f"cannot connect to the broker at {self._endpoint.address}: {error}")
            else:
                began = time.monotonic()
                await self._serve(connection)
                failures = 0
                drops = drops + 1 if time.monotonic() - began < STABLE_AFTER else 0
                if connection.taken_over or drops >= SUSPICIOUS_DROPS:
                    self._report(self._describe_rival(), logging.ERROR)
                    await asyncio.sleep(LONGEST_DELAY)
                    continue
                self._report(f"lost the broker at {self._endpoint.address}")
            await asyncio.sleep(min(FIRST_DELAY * 2 ** min(failures + drops, 10), LONGEST_DELAY))

    async def _connect(self) -> Connection:
        for version in self._endpoint.versions:
            will = (self._status_topic, b"offline")
            connection = Connection(self._endpoint, will, self._take, self._confirm)
            try:
                await connection.open(version)
            except BaseException as error:
                await connection.close()
                if not isinstance(error, HandshakeError) or version == self._endpoint.versions[-1]:
                    raise
            else:
                log.info("connected to %s with MQTT %s", self._endpoint.address, version)
                break
        return connection

    async def _serve(self, connection: Connection) -> None:
        try:
            with suppress(ConnectionAbortedError):
                self.problem = "connected, and taking what the broker had queued"
                granted = await connection.subscribe(self._filters, self._obsolete)
                self._connection = connection
                self._judge_subscriptions(granted)
                self.publish(self._status_topic, b"online", retain=True)
                if self._on_session:
                    await self._on_session(bool(connection.session_present))
                await connection.closed.wait()
        except asyncio.CancelledError:
            await self._leave(connection)
            raise
        finally:
            self._connection = None
            self._outbox = OrderedDict([*self._unconfirmed.values(), *self._outbox.items()])
            self._unconfirmed.clear()
            await connection.close()

    async def _leave(self, connection: Connection) -> None:
        said = asyncio.Event()
        self.publish(self._status_topic, b"offline", retain=True, on_delivered=said.set)
        with suppress(TimeoutError):
            await asyncio.wait_for(said.wait(), 2)
        await connection.close(politely=said.is_set())

    def _judge_subscriptions(self, granted: dict[str, int]) -> None:
        self.problem = None
        for topic, qos in granted.items():
            if qos >= 128:
                self._report(f"the broker refused the subscription to {topic}: check its ACL")
            elif qos == 0:
                log.warning("the broker grants only QoS 0 on %s: readings can be lost", topic)

    def _describe_rival(self) -> str:
        return (
            "the broker keeps ending this session, as it does when another client has the id "
            f'"{self._endpoint.client_id}". Give each daemon its own mqtt.client_id.'
        )

    def _report(self, problem: str, level: int = logging.WARNING) -> None:
        if problem != self.problem:
            log.log(level, "%s", problem)
        self.problem = problem

    def _take(self, message: Message) -> None:
        self._inbox.append(message)
        self._inbox_bytes += len(message.payload) + MESSAGE_OVERHEAD
        self._arrived.set()
        if self._inbox_bytes >= INBOX_BYTES:
            self._room.clear()
            self._paused = message.connection
            self._paused.pause()

    def _confirm(self, packet_id: int) -> None:
        if (sent := self._unconfirmed.pop(packet_id, None)) and sent[1].on_delivered:
            sent[1].on_delivered()
        self._flush()

    def _flush(self) -> None:
        while self._outbox and self._connection and self._connection.has_room:
            key, each = self._outbox.popitem(last=False)
            packet_id = self._connection.publish(
                each.topic, each.payload, qos=each.qos, retain=each.retain
            )
            if each.qos:
                self._unconfirmed[packet_id] = key, each
