"""Capture files as golden boards, and as boards to check against a window."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import median, median_low
from typing import Any

import numpy as np

from station.analysis import UnmeasurableError, measure_pulse
from station.analysis.pulse import require_train, skew_periods
from station.analysis.pulses.result import PulseTrain
from station.captures import Capture
from station.doubts import kind_of, message_of
from station.errors import InputError
from station.golden import Conditions, GoldenBoard, Window
from station.golden.aliasing import edges_alias
from station.golden.candidates import Candidates
from station.golden.window import RATIOS
from station.runs import Verdict

# Channels this close in phase share one stimulus and one clock. It is three samples of a usual
# frame, which covers a multiplexer's delays.
_TOGETHER_PERIODS = 0.05


@dataclass(frozen=True)
class PulseFile:
    name: str
    channels: list[str]
    pulses: dict[str, PulseTrain]
    problems: dict[str, str]
    """Why the other channels have no pulse."""
    conditions: Conditions

    @classmethod
    def measure(
        cls,
        name: str,
        capture: Capture,
        frame_samples: int,
        level: float | None,
        nominal_period_samples: float | None = None,
    ) -> "PulseFile":
        pulses, problems = {}, {}
        for channel in capture.channels:
            try:
                pulse = measure_pulse(
                    channel.samples,
                    level=level,
                    frame_samples=frame_samples,
                    nominal_period_samples=nominal_period_samples,
                )
                pulses[channel.name] = require_train(pulse)
            except UnmeasurableError as error:
                problems[channel.name] = message_of(error)
        periods = [pulse.period_samples for pulse in pulses.values()]
        levels = {pulse.level for pulse in pulses.values()}
        # A lone frame is taken as one period, so it does not show how long the period is.
        is_lone_frame = len(capture.channels[0].samples) == frame_samples
        conditions = Conditions(
            frame_samples=frame_samples,
            sample_rate_hz=capture.sample_rate_hz,
            period_samples=median(periods) if periods and not is_lone_frame else None,
            bits=capture.bits,
            coding=capture.coding,
            level=levels.pop() if len(levels) == 1 and (level is not None or 0 in levels) else None,
        )
        return cls(name, [each.name for each in capture.channels], pulses, problems, conditions)

    @property
    def inverted(self) -> list[str]:
        """The channels half a period from the rest, if the rest agree. Alignment hides this."""
        if len(self.pulses) < 3:
            return []
        skews = np.abs(skew_periods(list(self.pulses.values())))
        opposite = skews > 0.5 - _TOGETHER_PERIODS
        if not (opposite | (skews < _TOGETHER_PERIODS)).all():
            return []
        return [name for name, flipped in zip(self.pulses, opposite, strict=True) if flipped]

    def golden_board(self) -> GoldenBoard:
        noises = [pulse.aligned_noise_rms or 0.0 for pulse in self.pulses.values()]
        frames = {name: pulse.aligned for name, pulse in self.pulses.items()}
        sampling = {name: pulse.sampling for name, pulse in self.pulses.items()}
        return GoldenBoard(self.name, frames, self.conditions, median(noises) or None, sampling)

    def refuse_unless_fit_for(self, window: Window, *, all_channels: bool) -> None:
        try:
            window.refuse_other(self.conditions, self.channels)
            if all_channels and not window.pooled and len(self.channels) < len(window.channels):
                raise InputError(
                    f"The window is for {', '.join(window.channels)}, and the file lacks some. "
                    "Capture them all, or choose with --channel."
                )
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None

    def check(self, window: Window) -> dict[str, Any]:
        """Return the verdict on the file and on each channel, as JSON."""
        stored = window.source.get("inverted_channels")
        by_design = set(map(str, stored)) if isinstance(stored, list) else set()
        flipped = set(self.inverted) ^ by_design
        channels = [self._check_channel(window, name, name in flipped) for name in self.channels]
        verdicts = {channel["verdict"] for channel in channels}
        verdict = next(
            each for each in (Verdict.ERROR, Verdict.FAIL, Verdict.PASS) if each in verdicts
        )
        return {"file": self.name, "verdict": verdict, "channels": channels}

    def _check_channel(self, window: Window, name: str, flipped: bool) -> dict[str, Any]:
        problem = self.problems.get(name)
        if problem or (doubt := window.doubt(self.pulses[name].sampling)):
            verdict, cause = Verdict.ERROR, problem or doubt
            # Beside channels that work, one with no pulse is the board's fault, not the capture's.
            if problem and self.pulses and kind_of(problem) != "non-finite":
                verdict, cause = Verdict.FAIL, f"dead ({problem})"
            unjudged: dict[str, Any] = {"suspects": [], "tripped": [], **dict.fromkeys(RATIOS)}
            return {"name": name, "verdict": verdict, "cause": cause, **unjudged}
        check = window.check(name, self.pulses[name].aligned)
        return {
            "name": name,
            "verdict": Verdict.PASS if check.passed and not flipped else Verdict.FAIL,
            "cause": "inverted" if flipped else check.cause,
            "suspects": [[each._asdict() for each in rank] for rank in check.suspects],
            "tripped": [*check.tripped, "polarity"] if flipped else list(check.tripped),
            **{ratio: getattr(check, ratio) for ratio in RATIOS},
        }


def measure_alike(measure_all: Callable[[float | None], list[PulseFile]]) -> list[PulseFile]:
    """Measure the golden files so that all their frames hold the same harmonics.

    `measure_all` takes the nominal period. It runs a second time only if edges alias, since
    other edges have nothing near Nyquist.
    """
    files = measure_all(None)
    periods = [period for file in files if (period := file.conditions.period_samples)]
    if periods and edges_alias([file.golden_board() for file in files if file.pulses]):
        return measure_all(median_low(periods))
    return files


def boards_from_files(files: Sequence[PulseFile]) -> Candidates:
    """Take each file as a golden board, unless a channel is dead or of the wrong polarity."""
    inverted = [name for file in files for name in file.inverted]
    by_design = sorted({name for name in inverted if inverted.count(name) > len(files) / 2})
    candidates = Candidates(source={"kind": "files", "inverted_channels": list(by_design)})
    for file in files:
        faults = [f"{name} has no pulse ({problem})" for name, problem in file.problems.items()]
        faults += [f"{name} is inverted" for name in sorted(set(file.inverted) ^ set(by_design))]
        if faults:
            candidates.left_out.append(f"{file.name}: {faults[0]}")
        else:
            candidates.boards.append(file.golden_board())
    return candidates
