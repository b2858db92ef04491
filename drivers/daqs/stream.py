"""A board that sends samples without being asked for a count."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from drivers.commands import Command, CommandPort, Reply, ReplyLines
from drivers.daqs.arrivals import DEEPEST_BACKLOG_S, Arrivals
from drivers.daqs.handshake import knock_waits_s
from drivers.daqs.stream_framing import Lines, Packets
from drivers.daqs.stream_options import StreamOptions
from drivers.errors import LinkError, SilenceError, UnsupportedError
from drivers.roles import Codes, Daq, Layout
from drivers.transports import Transport
from drivers.transports.base import QUIET_S

# Besides the link's own timeout, a board may take as long as this many samples to be heard.
_SLACK_SAMPLES = 10


class StreamingBoard(Daq, CommandPort):
    """Takes the newest samples of a stream. With a `stop` command, it runs only for a capture."""

    options_model = StreamOptions
    options: StreamOptions

    def __init__(self, transport: Transport, layout: Layout, options: StreamOptions) -> None:
        super().__init__(transport, layout, options)
        self._framing = self._new_framing()
        self._patience_s = transport.timeout_s + _SLACK_SAMPLES / layout.sample_rate_hz
        self._missed_s = 2 / layout.sample_rate_hz
        """After this long, a sample is overdue."""

    def start(self) -> str:
        self._framing, self.arrival_rate = self._new_framing(), None
        self._arrivals = Arrivals(self.layout.sample_rate_hz, self.transport.now_s())
        # A station that was killed has left the board streaming.
        self._send(self.options.stop)
        # It may take that long to boot, and as long again to get through its boot messages.
        problem, deadline = "", self.transport.now_s() + 2 * self._patience_s
        # A board that is still booting drops its start command.
        for wait_s in knock_waits_s(self._patience_s):
            with self._streaming(self.options.start):
                for data in self._listen(wait_s + self._missed_s):
                    self._framing.add(data)
                    if not (problem := self._find_samples()):
                        return "no identity"
                    if self.transport.now_s() > deadline:
                        break
            if self.transport.now_s() > deadline:
                break
        raise self._unlike(problem) if problem else self._silent()

    def capture(self, samples: int) -> Codes:
        self.arrival_rate = None
        with self._streaming(self.options.start if self.options.stop else ""):
            self._await_new(samples + self._framing.spare)
        try:
            return self._framing.latest(samples)
        except ValueError as error:
            raise self._unlike(str(error)) from None

    def _await_new(self, samples: int) -> None:
        """Listen until this many of the latest samples are new, and their rate is known."""
        framing, arrivals = self._framing, self._arrivals
        framing.forget()
        arrivals.begin(sampled_s := self.transport.now_s())
        had_enough, problem = False, ""
        while not self.arrival_rate:
            count = framing.count
            framing.add(data := self.transport.listen())
            arrivals.note(now_s := self.transport.now_s(), framing.count)
            has_enough = arrivals.new_samples >= samples
            # One more look shows whether the last arrival was only the start of a burst.
            if had_enough and has_enough:
                self.arrival_rate = arrivals.rate()
            had_enough = has_enough
            if framing.count > count:
                sampled_s, problem = now_s, ""
            elif now_s > sampled_s + self._patience_s:
                raise self._unlike(problem) if problem else self._silent()
            elif data and now_s > sampled_s + self._missed_s:
                # What looked like samples at the start may have been a boot message.
                problem = self._find_samples()
        arrivals.end()

    def _find_samples(self) -> str:
        """Return what is wrong with the latest data, if anything."""
        try:
            self._framing.find()
        except ValueError as error:
            return str(error)
        return ""

    def check_command(self, text: str) -> None:
        if self.options.terminator and self.options.terminator in text:
            raise ValueError("it holds the board's terminator. Give each command a step of its own")

    def execute(self, command: Command) -> Reply:
        if command.expect and self.options.framing == "packets" and not self.options.stop:
            raise UnsupportedError(
                f"{self.transport} never stops its packets, so no reply can be read among them. "
                "Give start and stop in [daq.options], or remove the step's expect"
            )
        # Nothing that came before is an answer to this command.
        if self.options.stop:
            self._await_quiet()
        else:
            self.capture(1)
        self._send(command.text + self.options.terminator)
        text = Lines(self.layout) if self.options.stop else self._framing
        lines = ReplyLines(self.transport, command, echoes=None)
        wait_s = (command.timeout_s or self.transport.timeout_s) if command.expect else 0
        sent_s = heard_s = self.transport.now_s()
        while (now_s := self.transport.now_s()) < sent_s + wait_s + self.transport.timeout_s:
            data = self.transport.listen()
            lines.add(said := text.add(data))
            if said or (data and self.options.stop):
                heard_s = self.transport.now_s()
            elif now_s > heard_s + QUIET_S:
                if self.options.stop:
                    # A reply need not end its line.
                    lines.add(text.add(b"\n"))
                if lines.is_complete() or now_s > sent_s + wait_s:
                    break
        if command.expect:
            lines.refuse_silence(wait_s)
        return lines.reply()

    def _new_framing(self) -> Lines | Packets:
        is_text = self.options.framing == "lines"
        return Lines(self.layout) if is_text else Packets(self.layout, self.options)

    @contextmanager
    def _streaming(self, start: str) -> Iterator[None]:
        """Send `start`, and the stop command however the block ends."""
        if self.options.stop:
            self._await_quiet()
            self._framing.restart()
        try:
            self._send(start)
            yield
        except BaseException:
            with self.transport.stopped_by(lambda: None), suppress(LinkError):
                self._send(self.options.stop)
                # The port is about to be closed, which may drop what it has yet to send.
                self.transport.listen()
            raise
        with self.transport.stopped_by(lambda: None):
            self._send(self.options.stop)

    def _await_quiet(self) -> None:
        deadline = self.transport.now_s() + self.transport.timeout_s + DEEPEST_BACKLOG_S
        for _ in self._listen(QUIET_S):
            if self.transport.now_s() > deadline:
                raise self._unlike(f"more and more, after {self.options.stop!r} to stop")

    def _listen(self, quiet_s: float) -> Iterator[bytes]:
        """Yield what arrives, until nothing has for this long."""
        deadline = self.transport.now_s() + quiet_s
        while self.transport.now_s() < deadline:
            if data := self.transport.listen():
                deadline = self.transport.now_s() + quiet_s
                yield data

    def _send(self, text: str) -> None:
        if text:
            self.transport.write(text.encode("latin-1"))

    def _silent(self) -> SilenceError:
        return SilenceError(
            f"{self.transport} sent no sample for {self._patience_s:.2g} s. Check its power and "
            "cable, and its address, baud and [daq.options] in the fixture"
        )

    def _unlike(self, what: str) -> LinkError:
        return LinkError(
            f"{self.transport} sent {what}. Check the cable, and that baud, [board] and "
            "[daq.options] in the fixture describe what it sends"
        )
