"""From MQTT topics and payloads to plain records, by configuration alone."""

from connectors.payloads.decoder import Decoded, Decoder
from connectors.payloads.mapping import Record
from connectors.payloads.source import DEFAULT_SOURCES, FieldMap, Source

__all__ = ["DEFAULT_SOURCES", "Decoded", "Decoder", "FieldMap", "Record", "Source"]
