"""Sparkplug B encoded from the wire format, independently of the product's schema."""

import struct

INT16, UINT64, FLOAT, BOOLEAN, TEMPLATE = 2, 8, 9, 11, 19
STAMP = 1_760_000_000_000


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def field(number, value):
    if isinstance(value, float):
        return varint(number << 3 | 5) + struct.pack("<f", value)
    if isinstance(value, int):
        return varint(number << 3) + varint(value)
    data = value.encode() if isinstance(value, str) else value
    return varint(number << 3 | 2) + varint(len(data)) + data


def metric(value, name=None, alias=None, datatype=None, **properties):
    slot = {float: 12, int: 10, bytes: 18}[type(value)]
    parts = {1: name, 2: alias, 4: datatype, slot: value}
    listed = b"".join(
        field(1, key) + field(2, field(8 if isinstance(each, str) else 3, each))
        for key, each in properties.items()
    )
    body = b"".join(field(number, each) for number, each in parts.items() if each is not None)
    return field(2, body + (field(9, listed) if listed else b""))


def payload(sequence, *metrics):
    return field(1, STAMP + sequence) + b"".join(metrics) + field(3, sequence)


def birth(sequence, cycles):
    return payload(
        sequence,
        metric(cycles, "Counters/Cycles", 1, UINT64),
        metric(80, "Stress", 2, INT16),
        metric(0.1, "Crack Length", 3, FLOAT, engUnit="in"),
    )
