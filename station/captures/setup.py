"""What a capture that a run kept says of how it was taken."""

from dataclasses import dataclass, field

from station.analysis.converter import Converter


@dataclass(frozen=True)
class Applied:
    """What the generator was asked for, in volts at the board's input."""

    shape: str = ""
    frequency_hz: float = 0.0
    amplitude_vpp: float = 0.0
    offset_v: float = 0.0
    edge_s: float | None = None
    second_hz: float | None = None
    dither_vpp: float = 0.0

    def __str__(self) -> str:
        if self.shape == "dc":
            return f"{self.offset_v:g} V DC"
        tones = " and ".join(f"{hz:.10g}" for hz in (self.frequency_hz, self.second_hz) if hz)
        return f"{self.shape} of {tones} Hz, {self.amplitude_vpp:g} Vpp about {self.offset_v:g} V"


@dataclass(frozen=True)
class Setup:
    """How a capture was taken, and how its step measured it. Other files have the defaults."""

    serial: str = ""
    run_id: str = ""
    step: str = ""
    stimulus: Applied = Applied()
    driven_alone: str | None = None
    """The only input that was connected, as for crosstalk."""
    channels: tuple[str, ...] = ()
    sample_rate_hz: float | None = None
    """As the run had measured it by the end of this step, or else the nominal rate."""
    converter: Converter | None = None
    usable_codes: tuple[int, int] | None = None
    applied_codes: dict[str, tuple[float, float]] = field(default_factory=dict)
    """By channel, the stimulus's lowest and highest value as an ideal converter would read them."""
    source_thd_dbc: float | None = None
    band_hz: tuple[float, float] | None = None
    highest_harmonic: int | None = None
    cores: int = 1
    frame_samples: int | None = None
    level_code: float | None = None
    nominal_period_samples: float | None = None
    settle_pct: float | None = None

    @property
    def tone_hz(self) -> float | None:
        is_one_tone = self.stimulus.shape == "sine" and not self.stimulus.second_hz
        return self.stimulus.frequency_hz if is_one_tone else None

    def level_of(self, channel: str) -> float | None:
        """Return the code that the pulse step aligns this channel on."""
        if self.level_code is None and channel in self.applied_codes:
            return sum(self.applied_codes[channel]) / 2
        return self.level_code

    def __str__(self) -> str:
        alone = f", on {self.driven_alone} alone" if self.driven_alone else ""
        return f"{self.serial}, {self.step} step: {self.stimulus}{alone}"
