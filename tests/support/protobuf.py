"""This module builds Sparkplug B payloads field by field, so that they can also be wrong."""

import struct
import zlib

INT16, DOUBLE, INT8_ARRAY, FLOAT_ARRAY = 2, 10, 22, 30


def _varint(number):
    low, rest = number & 0x7F, number >> 7
    return bytes([low | 0x80]) + _varint(rest) if rest else bytes([low])


def field(number, value):
    if value is None:
        return b""
    if isinstance(value, int):
        return _varint(number << 3) + _varint(value)
    if isinstance(value, float):
        return _varint(number << 3 | 1) + struct.pack("<d", value)
    data = value.encode() if isinstance(value, str) else value
    return _varint(number << 3 | 2) + _varint(len(data)) + data


def metric(name=None, value=None, datatype=None, alias=None, time=None):
    number = {int: 11, float: 13}.get(type(value), 16)
    parts = (1, name), (2, alias), (3, time), (4, datatype), (number, value)
    return field(2, b"".join(field(*part) for part in parts))


def payload(*metrics, seq=None, time=None):
    return field(1, time) + b"".join(metrics) + field(3, seq)


def compressed(body):
    return field(4, "SPBV1.0_COMPRESSED") + field(5, zlib.compress(body))
