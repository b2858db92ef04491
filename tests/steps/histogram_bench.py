"""The histogram step of a shipped sequence on a virtual board, in this process for speed."""

import tomllib
from datetime import UTC, datetime

import numpy as np

from station.config.fixture import Fixture
from station.config.limits import Limit
from station.runs import Run
from station.sequencer.judge import record_step, verdict_of
from station.sequencer.plan import PlannedStep
from station.sim.model.flaws import Flaws
from station.sim.model.generator import Shape
from station.sim.model.rig import Rig
from station.steps.histogram import HistogramStep
from tests.sim import boards
from tests.support import ROOT


def shipped(kind, file):
    folder = ROOT if kind == "reference" else ROOT / "starters" / kind
    return tomllib.loads((folder / file).read_text("utf-8"))


class Trial:
    """One board's test. `limits` replace the shipped ones, and `keys` change the step."""

    def __init__(
        self, kind, *faults, serial="SN1", channels=1, limits=None, board=(), flaws=None, **keys
    ):
        fixture = shipped(kind, "fixtures/virtual.toml")
        self.fixture = Fixture(
            safe_voltage_v=fixture["safe_voltage_v"],
            board=fixture["board"] | {"channels": channels, **dict(board)},
            virtual={},
        )
        unit = boards.board(kind, *faults, serial=serial, channels=channels)
        self._rig = Rig(unit, paced=False, flaws=Flaws(**flaws or {}))
        self.captures, self.signal_s = [], 0.0

        steps = shipped(kind, "sequences/production.toml")["steps"]
        (table,) = [each for each in steps if each["test"] == "histogram"]
        self.step = HistogramStep(**{"name": "histogram"} | table | keys)
        if limits is None:
            limits = shipped(kind, "limits/production.toml")["histogram"]
        names = self.fixture.board.channels
        self.findings = dict(zip(names, self.step.run(self, self._each(limits)), strict=True))
        self.judge(limits)

    def _each(self, limits):
        own = {name: Limit(**bounds) for name, bounds in limits.items()}
        return dict.fromkeys(self.fixture.board.channels, own)

    def judge(self, limits):
        self.run = Run("", "", None, datetime.now(UTC))
        planned = PlannedStep(self.step, self.fixture.board, self._each(limits))
        record_step(self.run, planned, self.findings)
        self.verdict, self.error = verdict_of(self.run.measurements)
        self.marginal = any(each.marginal for each in self.run.measurements)
        self.ch0 = {each.name: each for each in self.run.measurements if each.channel == "ch0"}
        return self.verdict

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

    @property
    def sweeps(self):
        return [each for each in self.captures if each.amplitude_vpp == self.step.amplitude_vpp]
