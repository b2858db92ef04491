"""Another package's steps, which give their doubts and causes as plain sentences."""

from typing import ClassVar

import numpy as np

from drivers import Waveform
from station.steps import Finding, Step, each_channel


class ShieldStep(Step):
    quantities: ClassVar = {"ripple_lsb": "LSB"}

    def stimuli(self, board):
        return [Waveform("dc", offset_v=1.0)]

    def run(self, bench, limits):
        (level,) = self.stimuli(bench.fixture.board)
        return each_channel(bench.acquire(level, 256, self.settle_s), self.measure)

    def measure(self, codes):
        cause = f"loose shield ({np.ptp(codes)} LSB), suspect J1 open or C7 x0.5, then R2 open"
        return Finding({"ripple_lsb": np.ptp(codes)}, cause=cause)


class RippleStep(ShieldStep):
    def measure(self, codes):
        doubt = "ripple_lsb is not to be trusted while the fan runs"
        return Finding({"ripple_lsb": np.ptp(codes)}, unsettled={"ripple_lsb": doubt})
