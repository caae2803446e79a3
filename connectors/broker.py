"""The embedded MQTT 3.1.1 broker, for a machine that has none. It keeps nothing on disk."""

import socket
from collections.abc import Iterator
from contextlib import contextmanager

from iotcore import Broker

from connectors.address import Address
from connectors.errors import InputError
from connectors.signals import sheltering_children

MAX_PACKET = 16 * 2**20
"""Far above any payload limit, so that a big message is refused with a cause, not a reset."""


class EmbeddedBroker:
    """A child process that exits with this one, however this one ends."""

    def __init__(self, listen: Address) -> None:
        host = socket.gethostbyname(listen.host)
        self._broker = Broker(listen.port, host, max_payload_size=MAX_PACKET)
        self.address = Address("127.0.0.1" if host == "0.0.0.0" else host, listen.port)

    def ensure_running(self) -> None:
        """Start the broker, or start it again if it has died."""
        with sheltering_children():  # It must outlive a signal until what it holds is taken.
            self._broker.start(timeout=60)

    def stop(self) -> None:
        if process := self._broker._process:  # The library would ask with SIGTERM, and then wait.
            process.kill()
        self._broker.stop()


@contextmanager
def embedded_broker(listen: Address) -> Iterator[EmbeddedBroker]:
    try:
        broker = EmbeddedBroker(listen)
        broker.ensure_running()
    except (OSError, ValueError) as error:
        raise InputError(
            f"The embedded broker cannot listen on {listen}: {error}. If a broker runs there, "
            f"use it with --broker mqtt://{listen}; otherwise choose another --listen."
        ) from None
    try:
        yield broker
    finally:
        broker.stop()
