"""A digitiser's firmware: one command, for a buffer that is always as long."""

from collections.abc import Iterator

from station.sim.instruments.firmware import LineFirmware, binary_record, little_endian

_RECORD_POINTS = 16384


class FixedRecord(LineFirmware):
    usual_version = "1.0"

    def reply(self, line: bytes) -> Iterator[bytes]:
        if line.strip() == b"id":
            yield b"DIG2 firmware %b\r\n" % self.version
        elif line.strip() == b"grab":
            yield from binary_record(self.rig, _RECORD_POINTS, little_endian(2))
        else:
            yield b"error: unknown command\r\n"
