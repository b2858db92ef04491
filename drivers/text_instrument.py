"""Any instrument that takes text: a supply, a meter or a relay card, whether SCPI or not."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from time import perf_counter

from drivers.commands import Command, CommandPort, Reply, ReplyLines, refuse_late_errors
from drivers.errors import InstrumentError, LinkError, SilenceError
from drivers.roles import Instrument
from drivers.scpi import Scpi, Setting, is_query
from drivers.transports import Transport
from drivers.transports.base import ERROR_LINE, QUIET_S

_SCPI_FORM = re.compile(r"[*:]|[A-Za-z]{4,}\d*:[A-Za-z]{3}")
_ANYTHING = re.compile(r"\S")


class TextInstrument(Instrument, CommandPort):
    """With `scpi` None, it counts as a SCPI instrument if it answers `*IDN?` as one does."""

    def __init__(
        self, transport: Transport, *, scpi: bool | None = None, terminator: str = "\n"
    ) -> None:
        super().__init__(transport)
        self._is_scpi, self._terminator = scpi, terminator
        self._scpi = Scpi(transport, terminator)

    def start(self) -> str:
        identity = ""
        if self._is_scpi:
            identity = self._scpi.identity()
        elif self._is_scpi is None:
            with suppress(LinkError):
                identity = self._scpi.identity()
        if not identity:
            self._read_until_quiet()
            return "no identity"
        self._is_scpi = True
        self._scpi.send("*CLS")
        return identity

    def only_reads(self, text: str) -> bool:
        return is_query(text)

    def execute(self, command: Command) -> Reply:
        if self._is_scpi:
            return self._scpi.execute(command, completes=True)
        # What it said late, or by itself, is no answer to this command.
        self.check_late_errors()
        return self._exchange(command)

    def check_late_errors(self) -> None:
        if self._is_scpi:
            self._scpi.check_late_errors()
        else:
            refuse_late_errors(self.transport, self._read_until_quiet())

    def _exchange(self, command: Command) -> Reply:
        if command.expect is None:
            self._refuse_unheard(command.text)
        self._scpi.send(command.text)
        lines = ReplyLines(self.transport, command, echoes=None)
        if command.expect:
            lines.wait(cr_ends=True)
        lines.add(self._read_until_quiet())
        return lines.reply()

    def perform(self, commands: Sequence[str], confirm: Mapping[str, bool | float | str]) -> None:
        """Send commands that have no reply to judge, and then read the state back."""
        if self._is_scpi:
            for command in commands:
                self._scpi.send(command)
            self._scpi.ask("*OPC?")
            self._scpi.check_errors()
        else:
            # A late error must not hold back the commands, which may be switching something off.
            unread = self._read_until_quiet()
            for command in commands:
                if error := self._exchange(Command(command)).error:
                    raise InstrumentError(
                        f"{self.transport} answered {command!r} with {error!r}. "
                        "Check the action in the fixture"
                    )
            refuse_late_errors(self.transport, unread)
        for query, answer in confirm.items():
            self._scpi.compare(Setting(query, answer), self._ask(query), "Check that switch")

    def _ask(self, query: str) -> str:
        if self._is_scpi:
            return self._scpi.ask(query)
        lines = self.execute(Command(query, _ANYTHING)).text.split("\n")
        return next(filter(ERROR_LINE.match, lines), lines[0])

    def _refuse_unheard(self, text: str) -> None:
        """Refuse a SCPI command to a device with no identity, which may have hung."""
        if self._is_scpi is None and _SCPI_FORM.match(text):
            raise LinkError(
                f"{self.transport} gave no identity for '*IDN?', so nothing would show that "
                f"{text!r} was obeyed. Check its power and cable, and the address in the fixture. "
                "If it is no SCPI instrument, set scpi = false in its table"
            )

    def _read_until_quiet(self) -> list[bytes]:
        lines = []
        deadline = perf_counter() + self.transport.timeout_s
        with suppress(SilenceError):
            while perf_counter() < deadline:
                lines.append(self.transport.read_line(QUIET_S, cr_ends=True))
        # What is left has no line ending, and is a prompt.
        self.transport.discard_unread()
        return lines
