"""A DC voltmeter across the generator's output, ahead of the relays."""

from station.sim.instruments.scpi import Commands, ScpiInstrument
from station.sim.instruments.scpi_data import NUMBER_FORMAT

_READING_NOISE_V = 3e-6


class Meter(ScpiInstrument):
    identity = "adc-station,Virtual meter,0,1.0"

    def commands(self) -> Commands:
        return {
            **super().commands(),
            # It has no settings to reset.
            "*RST": lambda: None,
            "MEASure[:SCALar]:VOLTage[:DC]? [<range>,<resolution>]": self._measure,
        }

    def _measure(self, _range_and_resolution: str = "") -> str:
        mean_v = self.rig.generator_output().mean_v
        return NUMBER_FORMAT.format(self.rig.reading(mean_v, _READING_NOISE_V))
