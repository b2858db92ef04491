"""The bench as one step sees it: only its own channels, at its gain and in its modes."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from copy import copy
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Self

import numpy as np

from drivers import Waveform
from drivers.commands import Command, Reply
from drivers.roles import Codes
from station.analysis.records import Ints
from station.bench.capture_flaws import CaptureFlaws
from station.bench.transcript import Request, Transcript
from station.config.board import Board
from station.runs import GLITCHES
from station.steps.base import Finding, Findings

if TYPE_CHECKING:
    from station.bench.site_bench import SiteBench


class StepBench:
    """The `Bench` of one step, which shows it only the channels in `board`."""

    def __init__(self, site: "SiteBench", board: Board) -> None:
        self._site = site
        self.channel_indexes = [site.fixture.board.channels.index(name) for name in board.channels]
        self.kept: list[Finding] | None = None
        self._glitch_counts: list[Ints] = []
        self._commands: list[str] = []
        self._show(board)

    @property
    def has_commanded(self) -> bool:
        """Whether the step has done anything but take samples."""
        return bool(self._commands) or self.kept is not None

    @property
    def _transcript(self) -> Transcript:
        """With nobody listening, it is one that is thrown away."""
        return self._site.transcript or Transcript()

    def _show(self, board: Board) -> None:
        self.fixture = self._site.fixture.model_copy(update={"board": board})
        # The other channels tell a dead one from a loose cable, even if the step leaves them out.
        self._whole_board = self._site.fixture.board.set_up_like(board)

    @property
    def delays_samples(self) -> tuple[float, ...]:
        delays = self._site.delays_samples
        self._transcript.delays_samples = own = tuple(delays[i] for i in self.channel_indexes)
        return own

    @property
    def clock_ratio(self) -> float | None:
        return self._site.inspector.clock_ratio

    def acquire(
        self, waveform: Waveform, samples: int, settle_s: float, *, expect_signal: bool = True
    ) -> Codes:
        ratio_before = self.clock_ratio
        capture = self._site.capture(waveform, samples, settle_s, self._whole_board, expect_signal)
        self._site.inspector.defer(partial(self._count_glitches, capture))
        if self.kept is not None:
            # What is kept is stored whatever happens, so it must come from sound captures.
            self._site.accept_captures()
        codes = capture.codes
        codes = codes if len(codes) == len(self.channel_indexes) else codes[self.channel_indexes]
        if transcript := self._site.transcript:
            transcript.requests.append(Request(waveform, samples, (ratio_before, self.clock_ratio)))
            transcript.captures.append(codes.copy())
        return codes

    def _count_glitches(self, capture: CaptureFlaws) -> None:
        counts = [len(capture.glitches[index]) for index in self.channel_indexes]
        self._glitch_counts.append(np.array(counts))

    def can_make(self, waveform: Waveform) -> bool:
        if not (can := self._site.can_make(waveform)):
            self._transcript.unmakeable.append(waveform)
        return can

    def driving_only(self, channel: int) -> AbstractContextManager[None]:
        return self._site.actions.driving_only(self.channel_indexes[channel])

    @contextmanager
    def in_mode(self, name: str, *, keep_output: bool = False) -> Iterator[Self]:
        other = copy(self)
        other._show(self.fixture.board.in_mode(self.fixture.mode(name)))
        with self._site.in_mode(name, keep_output):
            yield other

    def metered_v(self) -> float | None:
        if not self.fixture.generator.meter:
            return None
        self._transcript.readings_v.append(reading_v := self._site.metered_v())
        return reading_v

    def send(self, command: Command, to: str = "board", *, repeatable: bool = False) -> Reply:
        self._commands.append(command.text)
        return self._site.send(command, to, repeatable)

    def prompt(self, text: str) -> bool:
        self._commands.append(text)
        return self._site.prompt(text)

    def wait(self, duration_s: float) -> None:
        self._site.wait(duration_s)

    def with_glitches(self, found: Findings) -> list[Finding]:
        """Return a step's findings, each with the glitches in all of that step's captures."""
        findings = found() if callable(found) else found
        if not self._glitch_counts or len(findings) != len(self.channel_indexes):
            return findings
        return [
            replace(each, values={GLITCHES: float(count), **each.values})
            for each, count in zip(findings, np.sum(self._glitch_counts, axis=0), strict=True)
        ]

    def meanwhile(self, work: Callable[[], object]) -> None:
        self._site.analysis.add(work)

    def keep(self, findings: list[Finding]) -> None:
        self._site.accept_captures()
        self.kept = findings
