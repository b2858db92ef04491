"""A one-output bench supply of 30 V and 3 A."""

from station.sim.instruments.scpi import Commands, ScpiInstrument
from station.sim.instruments.scpi_data import NUMBER_FORMAT, ScpiError, boolean, choice, number
from station.sim.model.supply import Supply

_MAX_V = 30.0
_MAX_A = 3.0
_READING_NOISE_V = 1e-3
_READING_NOISE_A = 1e-4
_LEVEL = "[:LEVel][:IMMediate][:AMPLitude]"


class BenchSupply(ScpiInstrument):
    identity = "adc-station,Virtual supply,0,1.0"

    def commands(self) -> Commands:
        return {
            **super().commands(),
            "*RST": self._reset,
            "OUTPut[:STATe] <state>": self._set_output,
            "OUTPut[:STATe]?": lambda: f"{self.rig.supply.output:d}",
            f"[SOURce:]VOLTage{_LEVEL} <volts>": self._set_voltage,
            f"[SOURce:]VOLTage{_LEVEL}?": lambda: NUMBER_FORMAT.format(self.rig.supply.voltage_v),
            f"[SOURce:]CURRent{_LEVEL} <amperes>": self._set_limit,
            f"[SOURce:]CURRent{_LEVEL}?": lambda: NUMBER_FORMAT.format(self.rig.supply.limit_a),
            "MEASure[:SCALar]:VOLTage[:DC]?": self._measure_voltage,
            "MEASure[:SCALar]:CURRent[:DC]?": self._measure_current,
        }

    def _reset(self) -> None:
        self.rig.supply = Supply()

    def _set_output(self, text: str) -> None:
        self.rig.supply.output = boolean(text)

    def _set_voltage(self, text: str) -> None:
        self.rig.supply.voltage_v = _level(text, "V", _MAX_V)

    def _set_limit(self, text: str) -> None:
        self.rig.supply.limit_a = _level(text, "A", _MAX_A)

    def _measure_voltage(self) -> str:
        voltage_v = self.rig.supply_output().voltage_v
        return NUMBER_FORMAT.format(self.rig.reading(voltage_v, _READING_NOISE_V))

    def _measure_current(self) -> str:
        current_a = self.rig.supply_output().current_a
        return NUMBER_FORMAT.format(self.rig.reading(current_a, _READING_NOISE_A))


def _level(text: str, unit: str, highest: float) -> float:
    if text.isalpha():
        return choice(text, {"MINimum": 0.0, "MAXimum": highest})
    if not 0 <= (value := number(text, unit)) <= highest:
        raise ScpiError(-222)
    return value
