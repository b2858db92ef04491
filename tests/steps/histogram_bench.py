"""The histogram or the linearity step on a virtual board, in this process for speed."""

import tomllib
from datetime import UTC, datetime
from functools import cache

import numpy as np

from station.config.fixture import Fixture
from station.config.limits import Limit
from station.runs import Run
from station.sequencer.judge import record_step, verdict_of
from station.sequencer.plan import PlannedStep
from station.sim.model.flaws import BenchFlaws
from station.sim.model.generator import Shape
from station.sim.model.rig import Rig
from station.source import sources_of
from station.steps.histogram import HistogramStep
from station.steps.linearity import LinearityStep
from tests.sim import boards
from tests.support import ROOT


@cache
def shipped(kind, file):
    folder = ROOT if kind == "reference" else ROOT / "starters" / kind
    return tomllib.loads((folder / file).read_text("utf-8"))


class Trial:
    """One board's test. `limits` replace the shipped ones, and `keys` change the step."""

    clock_ratio = None

    def __init__(
        self,
        kind,
        *faults,
        serial="SN1",
        channels=1,
        limits=None,
        board=(),
        flaws=None,
        thd_dbc=None,
        sequence="production",
        **keys,
    ):
        fixture = shipped(kind, "fixtures/virtual.toml")
        self.fixture = Fixture(
            safe_voltage_v=fixture["safe_voltage_v"],
            board=fixture["board"] | {"channels": channels, "inputs": {}, **dict(board)},
            generator={"thd_dbc": thd_dbc} if thd_dbc else {},
            virtual={},
        )
        self.unit = boards.board(kind, *faults, serial=serial, channels=channels)
        self._rig = Rig(
            self.unit, paced=False, generator_thd_dbc=thd_dbc, flaws=BenchFlaws(**flaws or {})
        )
        self.captures, self.signal_s = [], 0.0

        tables = shipped(kind, f"sequences/{sequence}.toml")
        self.step = self._step(tables["steps"], keys)
        if limits is None:
            limits = shipped(kind, f"sequences/{tables['limits']}")["histogram"]
        names = self.fixture.board.channels
        found = self.step.run(self, self._each(limits))
        self.findings = dict(zip(names, found() if callable(found) else found, strict=True))
        self.judge(limits)

    def _step(self, steps, keys):
        (table,) = [each for each in steps if each["test"] == "histogram"]
        return HistogramStep(**{"name": "histogram"} | table | keys)

    def _each(self, limits):
        own = {name: Limit(**bounds) for name, bounds in limits.items()}
        return dict.fromkeys(self.fixture.board.channels, own)

    def judge(self, limits):
        self.run = Run("", "", None, datetime.now(UTC))
        board = self.fixture.board
        sources = sources_of(self.fixture.generator, self.step.stimuli(board), board)
        planned = PlannedStep(self.step, board, self._each(limits), sources=sources)
        record_step(self.run, planned, self.findings)
        self.verdict, self.error = verdict_of(self.run.measurements)
        self.marginal = any(each.marginal for each in self.run.measurements)
        self.ch0 = {each.name: each for each in self.run.measurements if each.channel == "ch0"}
        return self.verdict

    def can_make(self, waveform):
        return True

    def acquire(self, waveform, samples, settle_s, *, expect_signal=True):
        if not self.captures or waveform != self.captures[-1]:
            self.signal_s += settle_s
        self.signal_s += samples / self.fixture.board.sample_rate_hz
        self.captures.append(waveform)
        boards.apply(
            self._rig,
            external_reference=False,
            shape=Shape.SINE if waveform.shape == "sine" else Shape.RAMP,
            ramp_symmetry_pct=50.0,
            frequency_hz=waveform.frequency_hz,
            amplitude_vpp=waveform.amplitude_vpp,
            offset_v=waveform.offset_v,
        )
        return boards.capture(self._rig, samples).astype(np.int32)

    def meanwhile(self, work):
        work()

    @property
    def sweeps(self):
        return [each for each in self.captures if each.amplitude_vpp == self.step.amplitude_vpp]


class LinearityTrial(Trial):
    """A sine a little past the first channel's range, by default from a pure generator."""

    def __init__(self, kind, *faults, limits=(), thd_dbc=-200, **keys):
        super().__init__(kind, *faults, limits=dict(limits), thd_dbc=thd_dbc, **keys)

    def _step(self, steps, keys):
        table = {"amplitude_vpp": 1.02 * self.fixture.board.full_scale_vpp} | keys
        return LinearityStep(name="linearity", test="linearity", **table)

    def acquire(self, *arguments):
        """Every sine shows the real bench the board's clock."""
        codes = super().acquire(*arguments)
        self.clock_ratio = self.unit.clock_ratio
        return codes

    def true_extremes(self):
        """Return the least and most INL and DNL of ch0, from the parts that it was built with."""
        channel, converter = self.unit.channels[0], self.fixture.board.converter
        first, last = self.findings["ch0"].trace.facts["tested_codes"]
        codes = np.arange(first, last + 2, max(converter.codes >> 16, 1))
        half = converter.codes / 2
        if hasattr(channel.converter, "_edges_lsb"):
            edges = channel.converter._edges_lsb[codes - converter.min_code] / half
        else:
            edges = (codes - 0.5) / half
        x = np.linspace(-1.1, 1.1, 20001)
        square, third = 2 * channel.second_harmonic, channel.third_harmonic
        inputs = np.interp(edges, x + square * x**2 - 4 * third / (1 + 3 * third) * x**3, x)
        inl = (inputs - inputs[0]) / np.ptp(inputs) * np.ptp(codes) - (codes - first)
        return inl.min(), inl.max(), np.diff(inl).min(), np.diff(inl).max()
