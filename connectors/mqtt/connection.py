"""One TCP connection to a broker. The only module that knows gmqtt.

gmqtt is used as a codec and a keep-alive, one client to a connection, because as it comes it would
lose messages: under 3.1.1 it acknowledges on arrival, and after its own reconnect it sends late
acknowledgements, whose packet ids the broker has by then given to other messages.
"""

import asyncio
import logging
import ssl
import struct
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import gmqtt
from gmqtt.mqtt.handler import MQTTConnectError

from connectors.address import Address

Version = Literal["5", "3.1.1"]

RECEIVE_MAXIMUM = 1000
NEVER_EXPIRES = 0xFFFFFFFF
_PUBACK = struct.Struct("!BBH")
_TAKEN_OVER = b"\x8e"
_UNSUPPORTED_VERSION = 132

logging.getLogger("gmqtt").setLevel(logging.CRITICAL)  # Link says what matters, once.


@dataclass(frozen=True)
class Endpoint:
    """Where to connect, and as whom."""

    address: Address
    client_id: str
    versions: tuple[Version, ...] = ("5", "3.1.1")
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
    keepalive: int = 30


class Message(NamedTuple):
    topic: str
    payload: bytes
    retained: bool
    redelivered: bool
    arrived: float
    packet_id: int | None
    connection: "Connection"


class HandshakeError(ConnectionError):
    """The broker hung up before accepting: it may speak another version of MQTT."""


class Connection:
    def __init__(
        self,
        endpoint: Endpoint,
        will: tuple[str, bytes],
        on_message: Callable[[Message], None],
        on_delivered: Callable[[int], None],
    ) -> None:
        self.closed = asyncio.Event()
        self.session_present = False
        self.taken_over = False
        self._endpoint = endpoint
        self._on_message = on_message
        self._granted: asyncio.Queue[tuple[int, ...]] = asyncio.Queue()
        self._client = client = gmqtt.Client(
            endpoint.client_id.encode(),  # gmqtt would count a string's length in characters.
            clean_session=False,
            will_message=gmqtt.Message(*will, qos=1, retain=True),
            persistent_storage=_Receipts(on_delivered),
            session_expiry_interval=NEVER_EXPIRES,
            receive_maximum=RECEIVE_MAXIMUM,
        )
        if endpoint.username is not None:
            client.set_auth_credentials(endpoint.username, endpoint.password)
        client._allow_reconnect = lambda: False
        client._package_handler._handle_qos_1_publish_packet = self._receive
        client.on_message = lambda _, topic, data, qos, flags: self._receive(
            None, data, topic, flags
        )
        client.on_connect = lambda _, present, *rest: setattr(self, "session_present", present)
        client.on_subscribe = lambda _, packet_id, codes, flags: self._granted.put_nowait(codes)
        client.on_disconnect = self._disconnected

    async def open(self, version: Version) -> None:
        """Connect, or raise `OSError` with the cause."""
        host, port = self._endpoint.address
        connecting = self._client.connect(
            host,
            port,
            ssl=self._endpoint.tls or False,
            keepalive=self._endpoint.keepalive,
            version=5 if version == "5" else 4,
        )
        try:
            async with asyncio.timeout(self._endpoint.keepalive):
                await self._unless_closed(connecting)
        except TimeoutError:
            raise TimeoutError("no answer") from None
        except (MQTTConnectError, ConnectionAbortedError):
            refusal = self._client._package_handler._error
            if refusal is None or refusal._code == _UNSUPPORTED_VERSION:
                raise HandshakeError(
                    "it hung up during the handshake; check mqtt:// against mqtts://, "
                    "and whether it wants a client certificate"
                ) from None
            raise ConnectionRefusedError(refusal.message) from None

    async def subscribe(self, filters: Iterable[str], obsolete: Iterable[str]) -> dict[str, int]:
        """Give the QoS granted to each filter; 128 or more is a refusal."""
        if gone := [topic.encode() for topic in obsolete]:
            self._client.unsubscribe(gone)
        topics = list(filters)
        self._client.subscribe([gmqtt.Subscription(topic, qos=1) for topic in topics])
        return dict(zip(topics, await self._unless_closed(self._granted.get()), strict=False))

    @property
    def has_room(self) -> bool:
        """Whether the broker's limit on unacknowledged publications allows one more."""
        ids = self._client._package_handler.id_generator
        return self.is_open and len(ids._used_ids) < min(ids._max - 1, 100)

    @property
    def is_open(self) -> bool:
        return self._client._connection is not None and not self._transport.is_closing()

    def publish(self, topic: str, payload: bytes, *, qos: int, retain: bool) -> int:
        """Send a message, and give its packet id."""
        message = gmqtt.Message(topic, payload, qos=qos, retain=retain)
        return self._client._connection.publish(message)[0] or 0

    def acknowledge(self, packet_ids: Iterable[int]) -> None:
        if self.is_open:
            packets = b"".join(_PUBACK.pack(0x40, 2, packet_id) for packet_id in packet_ids)
            self._client._connection.send_package(packets)

    def pause(self) -> None:
        """Stop reading, so that TCP holds back a broker that ignores Receive Maximum."""
        if self.is_open:
            self._transport.pause_reading()

    def resume(self) -> None:
        if self.is_open:
            self._transport.resume_reading()

    async def close(self, *, politely: bool = False) -> None:
        """Hang up. Unless it is done politely, the broker publishes the will."""
        if self._client._connection is None:
            return
        with suppress(OSError):
            if politely:
                await asyncio.wait_for(self._client.disconnect(), 2)
        with suppress(OSError):
            self._transport.abort()
            await self._client._connection.close()

    @property
    def _transport(self) -> Any:
        return self._client._connection._transport

    def _receive(self, packet_id: int | None, data: bytes, topic: str | bytes, flags: Any) -> None:
        if isinstance(topic, bytes):
            topic = topic.decode(errors="replace")
        retained, again = bool(flags["retain"]), bool(flags["dup"])
        self._on_message(Message(topic, data, retained, again, time.time(), packet_id, self))

    def _disconnected(self, client: Any, packet: Any) -> None:
        self.taken_over |= isinstance(packet, bytes) and packet.startswith(_TAKEN_OVER)
        self.closed.set()

    async def _unless_closed(self, awaitable: Any) -> Any:
        wanted, closed = asyncio.ensure_future(awaitable), asyncio.ensure_future(self.closed.wait())
        try:
            await asyncio.wait([wanted, closed], return_when=asyncio.FIRST_COMPLETED)
            if wanted.done():
                return wanted.result()
            raise ConnectionAbortedError("it hung up")
        finally:
            wanted.cancel()
            closed.cancel()


class _Receipts(gmqtt.storage.PersistentStorage):  # type: ignore[misc]
    """gmqtt's store of unacknowledged publications, kept empty and used only to hear PUBACKs."""

    def __init__(self, on_delivered: Callable[[int], None]) -> None:
        super().__init__()
        self.remove_message_by_mid = on_delivered
