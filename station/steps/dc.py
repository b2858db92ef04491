"""Offset, gain and idle noise, from three DC levels."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from drivers import Waveform
from drivers.roles import Codes
from station.analysis import UnmeasurableError
from station.config.fixture import Board
from station.config.limits import ChannelLimits
from station.config.model import Positive
from station.steps.base import Bench, Finding, Samples, Step, each_channel


class DcStep(Step):
    quantities: ClassVar[Mapping[str, str]] = {
        "offset_lsb": "LSB",
        "gain_error_pct": "%",
        "idle_noise_rms": "LSB",
    }

    span_v: Positive
    """Between the two outer levels, which lie evenly about mid-scale."""
    samples: Samples = 256

    def stimuli(self, board: Board) -> list[Waveform]:
        if self.span_v >= board.full_scale_vpp:
            raise ValueError(
                f"span_v: must be inside the board's full scale of {board.full_scale_vpp:g} V"
            )
        return [
            Waveform("dc", offset_v=board.mid_scale_v + share * self.span_v)
            for share in (0, -0.5, 0.5)
        ]

    def run(self, bench: Bench, limits: ChannelLimits) -> list[Finding]:
        board = bench.fixture.board
        converter = board.converter
        levels = [
            bench.acquire(level, self.samples, self.settle_s) for level in self.stimuli(board)
        ]

        def measure(codes: Codes) -> Finding:
            idle, low, high = codes
            if idle.min() == converter.min_code or idle.max() == converter.max_code:
                raise UnmeasurableError("clipped: the channel is at its limit with no input")
            finding = Finding(
                {"offset_lsb": idle.mean() - converter.mid_code, "idle_noise_rms": idle.std(ddof=1)}
            )
            if codes.min() == converter.min_code or codes.max() == converter.max_code:
                finding.problem = "clipped: an outer level is at the converter's limit"
            else:
                gain = (high.mean() - low.mean()) * board.lsb_v / self.span_v
                finding.values["gain_error_pct"] = 100 * (gain - 1)
                finding.cause = "inverted" if gain < -0.5 else ""
            return finding

        return each_channel(np.stack(levels, axis=1), measure)
