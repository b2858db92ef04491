"""The checksums that firmware commonly puts after its samples."""

import binascii
import zlib
from collections.abc import Callable
from functools import cache, reduce
from operator import xor
from typing import NamedTuple

_MODBUS_POLYNOMIAL = 0xA001


class Checksum(NamedTuple):
    size_bytes: int
    of: Callable[[bytes], int]


@cache
def _modbus_remainder(byte: int) -> int:
    for _ in range(8):
        byte = byte >> 1 ^ (_MODBUS_POLYNOMIAL if byte & 1 else 0)
    return byte


def _modbus(data: bytes) -> int:
    crc = 0xFFFF
    for byte in data:
        crc = crc >> 8 ^ _modbus_remainder((crc ^ byte) & 0xFF)
    return crc


CHECKSUMS = {
    "crc32": Checksum(4, zlib.crc32),
    "crc16-ccitt-false": Checksum(2, lambda data: binascii.crc_hqx(data, 0xFFFF)),
    "crc16-xmodem": Checksum(2, lambda data: binascii.crc_hqx(data, 0)),
    "crc16-modbus": Checksum(2, _modbus),
    "sum16": Checksum(2, lambda data: sum(data) & 0xFFFF),
    "sum8": Checksum(1, lambda data: sum(data) & 0xFF),
    "xor8": Checksum(1, lambda data: reduce(xor, data, 0)),
}
