"""An MQTT client that acknowledges a message only when it is told that the message is safe."""

from connectors.mqtt.connection import Endpoint, Message
from connectors.mqtt.link import Link, topic_level

__all__ = ["Endpoint", "Link", "Message", "topic_level"]
