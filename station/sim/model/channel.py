"""One channel of a manufactured board: its filter's parts, its amplifier and its converter."""

import numpy as np

from station.sim.design.schema import Design
from station.sim.model.arrays import Codes, Floats
from station.sim.model.converter import Converter
from station.sim.model.draws import Draws
from station.sim.model.filter import Part
from station.sim.model.sampler import Cores
from station.sim.model.wander import WanderingOffset

# As shares of the range: 200 to 1000 LSB of a 12-bit converter.
_SPIKE_SIZES = (200 / 4096, 1000 / 4096)
_GLITCH_SIZES = (0.05, 0.25)
# A clamp that leaks starts to do so this far up the range.
_CLAMP_KNEE = 0.8


class BoardChannel:
    def __init__(self, design: Design, index: int, draws: Draws, converter: Converter) -> None:
        def level(name: str, nominal_db: float, tolerance_db: float) -> float:
            return float(10 ** ((nominal_db + tolerance_db * draws.spread(name)) / 20))

        amplifier, crosstalk = design.amplifier, design.crosstalk
        self.front_end = design.front_end_of(index)
        self.converter = converter
        self.parts = {
            name: Part.named(name, value).changed(
                1 + design.part_tolerances[name[0]] * draws.of_part(name, value)
            )
            for name, value in self.front_end.parts.items()
        }
        self.delay_s = 0.0
        self.cores: Cores | None = None
        if sampler := design.adc.sampler:
            self.cores = Cores(sampler, design.lsb_v(index), draws)
            self.delay_s = sampler.channel_skew_tolerance_s * draws.spread("skew")
        self.wander: WanderingOffset | None = None
        if wander := amplifier.wander:
            self.wander = WanderingOffset(wander, design.clock.rate_hz, draws.seed("wander"))
        self.gain = 1 + amplifier.gain_tolerance * draws.of_part("gain", 1)
        if amplifier.inverting:
            self.gain *= -1
        self.offset_v = (
            amplifier.offset_tolerance_lsb * design.lsb_v(index) * draws.spread("offset")
        )
        self.rails_v = self.front_end.rails_v
        harmonics = (amplifier.harmonic_dbc, amplifier.harmonic_tolerance_db)
        self.second_harmonic = level("second", *harmonics)
        self.third_harmonic = level("third", *harmonics)
        self.noise_lsb = amplifier.noise_lsb * (
            1 + amplifier.noise_tolerance * draws.spread("noise")
        )
        self.clamp_leak = 0.0
        self.spike_chance = 0.0
        self.glitch_rate_hz = 0.0
        self.crosstalk_at_1_khz = level("crosstalk", crosstalk.db_at_1_khz, crosstalk.tolerance_db)
        self._code_count = 1 << design.adc.bits
        # For each gain setting, the factors that it puts on the gain and on the noise.
        self._setting_factors = {1: (1.0, 1.0)}
        for nominal, setting in amplifier.higher_gains.items():
            gain = nominal * (1 + setting.tolerance * draws.spread(f"gain {nominal}"))
            self._setting_factors[nominal] = (gain, setting.noise_factor)

    def digitise(
        self, filtered_v: Floats, gain_setting: int, interval_s: float, random: np.random.Generator
    ) -> Codes:
        gain_factor, noise_factor = self._setting_factors[gain_setting]
        clipped_v = np.clip(self.gain * gain_factor * filtered_v + self.offset_v, *self.rails_v)
        x = (clipped_v - self.front_end.middle_v) / (self.front_end.span_v / 2)
        if self.clamp_leak:
            past_knee = np.maximum((x + 1) / 2 - _CLAMP_KNEE, 0) / (1 - _CLAMP_KNEE)
            x -= 2 * self.clamp_leak * past_knee**2
        # For a full-scale cosine, x² has 1/2 at 2f, and x³ has 1/4 at 3f and 3/4 at f.
        square = 2 * self.second_harmonic
        cube = -4 * self.third_harmonic / (1 + 3 * self.third_harmonic)
        inputs_lsb = x * (1 + x * (square + cube * x)) * (self._code_count / 2)
        inputs_lsb += self.noise_lsb * noise_factor * random.standard_normal(len(x))
        for chance, sizes in (
            (self.spike_chance, _SPIKE_SIZES),
            (self.glitch_rate_hz * interval_s, _GLITCH_SIZES),
        ):
            if chance:
                hits = np.flatnonzero(random.random(len(x)) < chance)
                signs = random.choice((-1, 1), len(hits))
                inputs_lsb[hits] += signs * self._code_count * random.uniform(*sizes, len(hits))
        return self.converter.convert(inputs_lsb)
