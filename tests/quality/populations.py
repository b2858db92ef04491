"""Boards drawn from known distributions, and the exact share of them that limits would fail."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import tomlkit
from scipy import stats

from station.learning.limits import propose_limits, screen_runs
from station.runs import WHOLE_BOARD, Document, Measurement
from station.sequencer.plan import load_plan
from tests.quality.made_up import START, run_of

FIXTURE = """safe_voltage_v = 3.0
[board]
channels = {channels}
sample_rate_hz = 48000.0
bits = 12
coding = "signed"
full_scale_vpp = 4.096
ac_coupled = {ac_coupled}
{board}
[generator]
{generator}
[virtual]
"""
"""One LSB is 1 mV."""
PERFECT = "gain_accuracy_pct = 0.0\noffset_accuracy_v = 0.0"
DC = {"test": "dc", "span_v": 3.0}
SINE = {"test": "sine", "frequency_hz": 1000.0, "amplitude_vpp": 2.048}
HISTOGRAM = {"test": "histogram", "amplitude_vpp": 4.2}


def reply(*names, step="reply"):
    groups = " ".join(f"(?P<{name}>.+)" for name in names)
    return {"test": "command", "name": step, "send": "read?", "expect": groups}


def plan_of(*steps, channels=2, generator=PERFECT, limits=None, ac_coupled="false", board=""):
    sequence = tomlkit.dumps({"limits": "absent.toml", "steps": list(steps)})
    fixture = FIXTURE.format(
        channels=channels, generator=generator, ac_coupled=ac_coupled, board=board
    )
    return load_plan(
        Document("sequence.toml", sequence),
        Document("fixture.toml", fixture),
        limits=limits and Document("limits.toml", limits),
        purpose="golden",
    )


def runs_of(**steps):
    """Each step maps a name to its readings: by board and channel, or by board alone."""
    runs = {}
    for step, readings in steps.items():
        for name, boards in readings.items():
            for number, row in enumerate(boards):
                places = {WHOLE_BOARD: row}
                if np.ndim(row):
                    places = {f"ch{channel}": each for channel, each in enumerate(row)}
                runs.setdefault(number, []).extend(
                    Measurement(step, channel, name, None, "", text=each)
                    if isinstance(each, str)
                    else Measurement(step, channel, name, float(each), "")
                    for channel, each in places.items()
                )
    return [run_of(f"B{number}", *own, started_at=START) for number, own in runs.items()]


def normal(mean, sigma, channels=2, boards=30):
    """Return the distribution's own quantiles, in another order on each channel."""
    scores = stats.norm.ppf((np.arange(boards) + 0.5) / boards)
    rng = np.random.default_rng(1)
    return mean + sigma * np.column_stack([rng.permutation(scores) for _ in range(channels)])


def learned(plan, runs, rate=0.003, **options):
    return propose_limits(plan, screen_runs(plan, runs).kept, false_reject_rate=rate, **options)


@dataclass(frozen=True)
class Case:
    """A board with `copies` independent steps, each with one reading from `distribution`."""

    step: dict
    name: str
    distribution: Any
    channels: int = 1
    correlation: float = 0.0
    """Between two channels of a board, as a Gaussian copula."""
    per_decade_db: float = 0.0
    """If not zero, the distribution is of an amplitude that is read in decibels."""
    copies: int = 5

    def plan(self):
        steps = (self.step | {"name": f"s{copy}"} for copy in range(self.copies))
        return plan_of(*steps, channels=self.channels)

    def runs(self, rng, boards):
        return runs_of(
            **{f"s{copy}": {self.name: self._draw(rng, boards)} for copy in range(self.copies)}
        )

    def _draw(self, rng, boards):
        shared, own = rng.normal(size=(boards, 1)), rng.normal(size=(boards, self.channels))
        scores = self.correlation**0.5 * shared + (1 - self.correlation) ** 0.5 * own
        values = self.distribution.ppf(stats.norm.cdf(scores))
        if self.per_decade_db:
            values = self.per_decade_db * np.log10(values)
        return values[:, 0] if self.step["test"] == "command" else values

    def reject_rate(self, proposal):
        """Integrate over what a board's channels share. Given that, they are independent."""
        shared, weights = np.polynomial.hermite_e.hermegauss(80)
        passing = {}
        for each in proposal.limits:
            if each.name == self.name:
                ends = stats.norm.ppf(self._cumulative(each.limit))[:, None]
                given = (ends - self.correlation**0.5 * shared) / (1 - self.correlation) ** 0.5
                inside = np.diff(stats.norm.cdf(given), axis=0)[0] ** len(each.channels)
                passing[each.step] = passing.get(each.step, 1.0) * inside
        assert len(passing) == self.copies, proposal.unlimited
        return 1 - np.prod([np.average(each, weights=weights) for each in passing.values()])

    def _cumulative(self, limit):
        if limit.is_for_text:
            limit = type(limit)(low=float(limit.equals), high=float(limit.equals))
        low = -np.inf if limit.low is None else np.nextafter(limit.low, -np.inf)
        ends = np.array([low, np.inf if limit.high is None else limit.high])
        if self.per_decade_db:
            ends = np.sort(10 ** (ends / self.per_decade_db))
        return self.distribution.cdf(ends)


def _replied(name, distribution):
    return Case(reply(name), name, distribution)


HEAVY_TAILED = "Student's t, 5 degrees of freedom"
"""The stated rate is not promised for this one."""
# Each scatters widely enough that the least margins do not help.
CASES = {
    "Normal": _replied("level_hz", stats.norm(100, 5)),
    "Normal, 8 channels": Case(DC, "offset_lsb", stats.norm(0, 3), 8),
    "Normal, 8 channels correlated 0.5": Case(DC, "offset_lsb", stats.norm(0, 3), 8, 0.5),
    "Normal, 8 channels correlated 0.95": Case(DC, "offset_lsb", stats.norm(0, 3), 8, 0.95),
    "Rayleigh amplitude in dB, 8 channels": Case(
        SINE, "thd_dbc", stats.rayleigh(scale=1e-4), 8, per_decade_db=20
    ),
    "Gumbel extreme, 8 channels": Case(HISTOGRAM, "inl_max_lsb", stats.gumbel_r(2, 0.3), 8),
    "Log-normal noise (σ 0.25), 8 channels": Case(DC, "idle_noise_rms", stats.lognorm(0.25), 8),
    "Log-normal (σ 0.25)": _replied("level_hz", stats.lognorm(0.25)),
    "Log-normal (σ 0.5)": _replied("level_hz", stats.lognorm(0.5)),
    "Half-normal, bounded at 0": _replied("level_hz", stats.halfnorm()),
    "Exponential, bounded at 0": _replied("level_hz", stats.expon()),
    "Uniform clock, ± 1.5 %": Case(SINE, "clock_error_ppm", stats.uniform(-15e3, 30e3), copies=1),
    "Poisson count, mean 0.05": _replied("retry_count", stats.poisson(0.05)),
    "Poisson count, mean 3": _replied("retry_count", stats.poisson(3)),
    "Poisson count, mean 100": _replied("retry_count", stats.poisson(100)),
    "Nearly constant: 2 % read a step higher": _replied("level_hz", stats.bernoulli(0.02, 50)),
    HEAVY_TAILED: _replied("level_hz", stats.t(5, 100)),
}
