"""The microcontroller board's text console, with an echo and a prompt."""

from collections.abc import Iterator

from station.sim.instruments.firmware import LineFirmware, whole_number

_MAX_POINTS = 2048
_PROMPT = b"> "


class McuConsole(LineFirmware):
    usual_version = "0.9.1"

    def first_reply(self, line: bytes) -> Iterator[bytes]:
        # The boot text waits in the board's USB buffer until the host first speaks.
        yield b"\r\nMCU3 booting\r\nadc ready\r\n" + _PROMPT
        yield from self.reply(line)

    def reply(self, line: bytes) -> Iterator[bytes]:
        yield line + b"\n"
        words = line.split() if line.endswith(b"\r") else []
        match words:
            case [b"id"]:
                yield b"MCU3 firmware %b\r\n" % self.version
            case [b"uid"]:
                yield b"uid %b\r\n" % self.rig.board.uid.encode()
            case [b"read", count] if points := whole_number(count):
                if points > _MAX_POINTS:
                    yield b"error: at most %d samples\r\n" % _MAX_POINTS
                else:
                    yield from self.text_record(points)
            case _:
                yield b"error: unknown command\r\n"
        if self.is_up:
            yield _PROMPT
