"""A digitiser's firmware: one command, for a buffer that is always as long."""

import zlib
from collections.abc import Iterator

from station.sim.instruments.firmware import LineFirmware

_RECORD_POINTS = 16384


class FixedRecord(LineFirmware):
    usual_version = "1.0"

    def reply(self, line: bytes) -> Iterator[bytes]:
        if line.strip() == b"id":
            yield b"DIG2 firmware %b\r\n" % self.version
        elif line.strip() == b"grab":
            crc, transit = 0, self.rig.transit(_RECORD_POINTS)
            for codes in self.rig.capture(_RECORD_POINTS):
                data = codes.astype("<i2").tobytes()
                crc = zlib.crc32(data, crc)
                yield transit.binary(data, len(codes))
            if self.is_up:
                yield crc.to_bytes(4, "little")
        else:
            yield b"error: unknown command\r\n"
