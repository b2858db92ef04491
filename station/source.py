"""The generator as one channel sees it: how far its level and its purity may be off."""

from collections.abc import Sequence
from dataclasses import dataclass

from drivers import Waveform
from station.config.board import Board, InputRange
from station.config.instruments import GeneratorSetup

# Data sheets add this share of the amplitude to the error of the offset.
_OFFSET_PER_VPP = 0.005


@dataclass(frozen=True)
class Source:
    """The generator during one step, whose widest stimulus is `stimulus`."""

    setup: GeneratorSetup
    stimulus: Waveform
    input: InputRange
    board_gain: float = 1.0

    @property
    def codes(self) -> int:
        return self.input.converter.codes

    @property
    def peak_lsb(self) -> float:
        return self.stimulus.amplitude_vpp / 2 / self.input.lsb_v

    @property
    def gain_error(self) -> float:
        """How far its gain may be off, as a share. A meter corrects it."""
        return 0.0 if self.setup.meter else self.setup.gain_accuracy_pct / 100

    def level_error_v(self, level_v: float) -> float:
        """Return how far off it may put a DC level."""
        offset_v = 0.0 if self.setup.meter else self.setup.offset_accuracy_v
        return offset_v + self.gain_error * abs(level_v)

    @property
    def offset_error_lsb(self) -> float:
        """How far off it may put the middle of the range."""
        if self.setup.meter or self.input.ac_coupled:
            return 0.0
        error_v = self.level_error_v(self.input.mid_scale_v)
        if self.setup.offset_accuracy_v:
            error_v += _OFFSET_PER_VPP * self.stimulus.amplitude_vpp
        return error_v / self.input.lsb_v

    @property
    def peak_error_lsb(self) -> float:
        """How far off it may put the top or the bottom of the stimulus."""
        return self.offset_error_lsb + self.gain_error * self.peak_lsb

    @property
    def distortion(self) -> float:
        """Its harmonics, as a share of the tone."""
        if self.setup.thd_dbc is None or self.stimulus.shape in ("dc", "square"):
            return 0.0
        return float(10 ** (self.setup.thd_dbc / 20))

    @property
    def noise(self) -> float:
        """Its noise, as a share of the tone."""
        if self.setup.noise_dbc is None or self.stimulus.shape != "sine":
            return 0.0
        return float(10 ** (self.setup.noise_dbc / 20))


def sources_of(
    setup: GeneratorSetup, stimuli: Sequence[Waveform], board: Board
) -> dict[str, Source]:
    """Return the generator as each of a step's channels sees it."""
    if not stimuli:
        return {}
    widest = max(stimuli, key=lambda each: (each.amplitude_vpp, abs(each.offset_v)))
    return {
        name: Source(setup, widest, own, board.gain)
        for name, own in zip(board.channels, board.ranges, strict=True)
    }
