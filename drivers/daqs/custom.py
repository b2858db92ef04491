"""A board's own firmware, whose protocol the fixture describes.

Such a protocol may have no length, marker or checksum. So the board is asked to identify itself
after every capture: a byte too many, wherever it came from, then lands in that known answer.
"""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from time import perf_counter

import numpy as np

from drivers.commands import (
    Command,
    CommandPort,
    Reply,
    ReplyLines,
    error_lines,
    refuse_late_errors,
)
from drivers.daqs.checksums import CHECKSUMS
from drivers.daqs.custom_options import CustomOptions, Exchange, render
from drivers.daqs.handshake import KNOCK_EVERY_S, knock_waits_s
from drivers.daqs.text_lines import decode_lines, read_lines
from drivers.errors import LinkError, SilenceError, UnsupportedError
from drivers.roles import Codes, Daq, Layout
from drivers.scpi import read_block
from drivers.transports import Transport
from drivers.transports.base import QUIET_S, shown

_QUOTED_BYTES = 80


class CustomBoard(Daq, CommandPort):
    options_model = CustomOptions
    options: CustomOptions

    def __init__(self, transport: Transport, layout: Layout, options: CustomOptions) -> None:
        super().__init__(transport, layout, options)
        if options.framing != "lines":
            options.word(layout)
        self._known_answer: list[bytes] = []
        self._was_commanded = False

    def start(self) -> str:
        self._was_commanded = False
        identity = self._synchronise([], knock_waits_s(self.transport.timeout_s))
        self._converse(self.options.setup, {})
        self._confirm_in_step("setup")
        return re.sub("[^ -~]", "", identity.decode("latin-1")).strip()

    @property
    def max_samples(self) -> int | None:
        return self.options.record_samples

    def capture(self, samples: int) -> Codes:
        if samples > (record_samples := self.max_samples or samples):
            raise UnsupportedError(
                f"{self.transport} sends records of {record_samples} samples. Ask for no more"
            )
        return np.ascontiguousarray(self._record(record_samples)[:, :samples])

    def _record(self, samples: int) -> Codes:
        if self._was_commanded:
            self.check_late_errors()
        capture_s = samples / self.layout.sample_rate_hz
        length = samples * self.layout.channels * self.options.word_bytes
        counts = {"samples": samples, "bytes": length}
        header, trailer = render(self.options.header, counts), render(self.options.trailer, counts)
        self._converse(self.options.capture, counts, capture_s)
        self._expect(header, "header", capture_s)
        if self.options.framing == "lines":
            codes = self._read_text(samples)
        else:
            codes = self._read_words(length, capture_s)
        self._expect(trailer, "trailer")
        self._confirm_in_step("header and trailer")
        return codes

    def check_command(self, text: str) -> None:
        if self.options.terminator and self.options.terminator in text:
            raise ValueError("it holds the board's terminator. Give each command a step of its own")

    def only_reads(self, text: str) -> bool:
        return text == self.options.identify

    def check_late_errors(self) -> None:
        self._was_commanded = False
        self._confirm_in_step("identify", between_replies=True)

    def execute(self, command: Command) -> Reply:
        # Whatever the board has said by itself, as after a reset, is no answer to this command.
        self.check_late_errors()
        echoes = self._known_answer[0].strip().endswith(render(self.options.identify, {}))
        lines = ReplyLines(self.transport, command, echoes=echoes)
        if command.text == self.options.identify:
            lines.add(self._known_answer)
            return lines.reply()
        self._was_commanded = True
        self._write_line(command.text.encode("ascii"))
        if command.expect:
            lines.wait()
        lines.add(self._rest_of_reply(command))
        return lines.reply()

    def _rest_of_reply(self, command: Command) -> list[bytes]:
        """Return the lines that come before the known answer, which marks the end of a reply."""
        self._send(self.options.identify, {})
        known, lines = self._known_answer, list[bytes]()
        with suppress(SilenceError):
            for line in self.transport.lines_within(command.timeout_s or self.transport.timeout_s):
                lines.append(line)
                tail = lines[-len(known) :]
                # After a command with no reply, two prompts stand on the first line.
                if len(tail) == len(known) and tail[0].endswith(known[0]) and tail[1:] == known[1:]:
                    return lines[: -len(known)]
        # The board was too busy to hear, or the command has changed its known answer. These lines
        # may hold that answer, so they must not be matched against what is expected.
        later: list[bytes] = []
        self._synchronise(later)
        errors = [line for line in error_lines(lines + later) if line not in self._known_answer]
        return errors if command.expect or errors else lines

    def _read_words(self, length: int, capture_s: float) -> Codes:
        options = self.options
        total = length + (CHECKSUMS[options.checksum].size_bytes if options.checksum else 0)
        if options.framing == "block":
            body = read_block(self.transport, total, capture_s)
        else:
            body = self.transport.read_exactly(total, capture_s)
        data, claimed = body[:length], body[length:]
        if options.checksum:
            order = options.checksum_byte_order or options.byte_order
            if CHECKSUMS[options.checksum].of(data) != int.from_bytes(claimed, order):
                raise self._unlike("samples whose checksum is wrong", "checksum")
        try:
            return options.decode_words(data, self.layout, interleaved=options.interleaved)
        except ValueError as error:
            keys = "byte_order, justification and ignore_spare_bits"
            raise self._unlike(str(error), keys) from None

    def _read_text(self, samples: int) -> Codes:
        text = read_lines(self.transport, samples, self.layout)
        try:
            codes = decode_lines(text, self.options.separator.encode(), self.layout)
        except ValueError as error:
            raise self._unlike(str(error), "header and separator") from None
        if self.options.checksum:
            right = b"%x" % CHECKSUMS[self.options.checksum].of(text)
            if not re.fullmatch(b"(?i)(0x)?0*" + right, self.transport.read_line()):
                raise self._unlike("samples whose checksum is wrong", "checksum")
        return codes

    def _send(self, template: str, counts: Mapping[str, int]) -> None:
        self._write_line(render(template, counts))

    def _write_line(self, data: bytes) -> None:
        self.transport.write(data + self.options.terminator.encode("latin-1"))

    def _converse(
        self, exchanges: list[Exchange], counts: Mapping[str, int], extra_s: float = 0.0
    ) -> None:
        for exchange in exchanges:
            self._send(exchange.send, counts)
            self._expect(render(exchange.reply, counts), f"the reply to {exchange.send!r}", extra_s)

    def _expect(self, expected: bytes, key: str, extra_s: float = 0.0) -> None:
        if expected and (found := self.transport.read_exactly(len(expected), extra_s)) != expected:
            # If this is the firmware's own complaint, all of it is worth showing.
            with suppress(SilenceError):
                found += self.transport.read_line(QUIET_S)
            raise self._unlike(f"{found[:_QUOTED_BYTES]!r}, not {expected!r}", key)

    def _synchronise(self, passed_over: list[bytes], waits_s: Iterable[float] = ()) -> bytes:
        """Ask until two answers in a row agree, which boot messages and old replies do not.

        Return the line that holds the identity, and add the earlier lines to `passed_over`.
        `waits_s` gives how long to wait for the first answer, and again after each silence.
        """
        deadline = perf_counter() + self.transport.timeout_s + 2 * QUIET_S
        answer: list[bytes] = []
        heard, waits_s = b"", iter(waits_s)
        wait_s = next(waits_s, KNOCK_EVERY_S)
        while perf_counter() < deadline:
            self._send(self.options.identify, {})
            passed_over += answer
            previous, answer = answer, self._lines_until_quiet(deadline, wait_s)
            if not answer:
                wait_s = next(waits_s, KNOCK_EVERY_S)
            named = [line for line in answer if self.options.identity in line.decode("latin-1")]
            if named and answer == previous:
                self._known_answer = answer
                return named[-1]
            heard = b"\n".join(answer) or heard
        if not heard:
            raise self.transport.silent(self.transport.timeout_s)
        raise self._unlike(
            f"{shown(heard)}, not a steady answer that holds {self.options.identity!r}",
            "identify, identity and terminator",
        )

    def _lines_until_quiet(self, deadline: float, first_s: float) -> list[bytes]:
        lines: list[bytes] = []
        with suppress(SilenceError):
            while perf_counter() < deadline:
                wait_s = QUIET_S if lines else first_s
                lines.append(self.transport.read_line(wait_s, keeps_prompt=True))
        return lines

    def _confirm_in_step(self, keys: str, *, between_replies: bool = False) -> None:
        self._send(self.options.identify, {})
        for known in self._known_answer:
            if (line := self.transport.read_line()) != known:
                if between_replies:
                    rest = self._lines_until_quiet(
                        perf_counter() + self.transport.timeout_s, QUIET_S
                    )
                    refuse_late_errors(self.transport, [line, *rest])
                raise self._unlike(f"{shown(line)}, so its last reply was too long", keys)

    def _unlike(self, what: str, keys: str) -> LinkError:
        if refusal := self.transport.refusal():
            return LinkError(refusal)
        return LinkError(f"{self.transport.garbled(what)}. Then check {keys} in [daq.options]")
