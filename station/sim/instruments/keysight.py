"""The Keysight 33500B's dialect, as the one-channel, 20 MHz 33511B speaks it."""

import math
from collections.abc import Mapping
from contextlib import suppress

from station.sim.instruments import scpi_data as data
from station.sim.instruments.scpi import Commands, ScpiInstrument
from station.sim.instruments.scpi_data import ScpiError
from station.sim.model.generator import Generator, Shape
from station.sim.model.rig import Rig

_SOURCE = "[SOURce#:]"
_SWITCH = {"ON": True, "OFF": False}
_SUM_SHAPES = {"SINusoid": Shape.SINE, "NOISe": Shape.NOISE}
_SHAPES = {
    **_SUM_SHAPES,
    "SQUare": Shape.SQUARE,
    "PULSe": Shape.PULSE,
    "RAMP": Shape.RAMP,
    "DC": Shape.DC,
}
# Each header's units, and the settings that it changes.
_NUMBERS = {
    f"{_SOURCE}FREQuency": (("HZ",), "frequency_hz"),
    f"{_SOURCE}VOLTage": (("VPP", "VRMS", "DBM", "V"), "amplitude_vpp"),
    f"{_SOURCE}VOLTage:OFFSet": (("V",), "offset_v"),
    f"{_SOURCE}FUNCtion:SQUare:DCYCle": (("PCT",), "square_duty_pct"),
    f"{_SOURCE}FUNCtion:PULSe:DCYCle": (("PCT",), "pulse_duty_pct"),
    f"{_SOURCE}FUNCtion:PULSe:TRANsition[:BOTH]": (("S",), "rise_s fall_s"),
    f"{_SOURCE}FUNCtion:PULSe:TRANsition:LEADing": (("S",), "rise_s"),
    f"{_SOURCE}FUNCtion:PULSe:TRANsition:TRAiling": (("S",), "fall_s"),
    f"{_SOURCE}FUNCtion:RAMP:SYMMetry": (("PCT",), "ramp_symmetry_pct"),
    f"{_SOURCE}FUNCtion:NOISe:BANDwidth": (("HZ",), "noise_bandwidth_hz"),
    f"{_SOURCE}SUM:AMPLitude": (("PCT",), "sum_pct"),
    f"{_SOURCE}SUM:INTernal:FREQuency": (("HZ",), "sum_frequency_hz"),
    "OUTPut#:LOAD": (("OHM",), "load_ohms"),
}
_CHOICES: Mapping[str, tuple[Mapping[str, object], str]] = {
    f"{_SOURCE}FUNCtion": (_SHAPES, "shape"),
    f"{_SOURCE}VOLTage:UNIT": ({"VPP": "VPP", "VRMS": "VRMS", "DBM": "DBM"}, "unit"),
    f"{_SOURCE}SUM:STATe": (_SWITCH, "summing"),
    f"{_SOURCE}SUM:SOURce": ({"INTernal": "INT"}, "sum_source"),
    f"{_SOURCE}SUM:INTernal:FUNCtion": (_SUM_SHAPES, "sum_shape"),
    f"{_SOURCE}PHASe:UNLock:ERRor:STATe": (_SWITCH, "unlock_error"),
    "[SOURce:]ROSCillator:SOURce": ({"INTernal": False, "EXTernal": True}, "external_reference"),
    "[SOURce:]ROSCillator:SOURce:AUTO": (_SWITCH, "auto_reference"),
    "OUTPut#[:STATe]": (_SWITCH, "output"),
}
# What gives way when a change of another setting leaves it out of range, in that order.
_DEPENDENT = (
    *("frequency_hz", "square_duty_pct", "pulse_duty_pct", "rise_s", "fall_s"),
    *("amplitude_vpp", "offset_v"),
)
_MAX_PEAK_V = 10.0
_MIN_WIDTH_S = 16e-9
_ROUNDING = 1e-12


class _Settings(Generator):
    """Adds the settings that leave the signal as it is."""

    unit = "VPP"
    sum_source = "INT"
    unlock_error = False
    auto_reference = True

    def limits(self, name: str) -> tuple[float, float]:
        match name:
            case "frequency_hz":
                return 1e-6, 200e3 if self.shape is Shape.RAMP else 20e6
            case "amplitude_vpp":
                room_v = _MAX_PEAK_V - abs(self.offset_v)
                return 2e-3, max(2e-3, room_v / self.peak_per_vpp) if self.peak_per_vpp else 20.0
            case "offset_v":
                room_v = _MAX_PEAK_V - self.amplitude_vpp * self.peak_per_vpp
                return -room_v, room_v
            case "square_duty_pct" | "pulse_duty_pct":
                in_use = name.startswith(self.shape.name.lower())
                least_pct = max(0.01, 100 * _MIN_WIDTH_S * self.frequency_hz * in_use)
                return least_pct, 100 - least_pct
            case "rise_s" | "fall_s":
                duty_pct = min(self.pulse_duty_pct, 100 - self.pulse_duty_pct)
                room_s = 0.625 * duty_pct / 100 / self.frequency_hz
                return 8.4e-9, min(1e-6, room_s) if self.shape is Shape.PULSE else 1e-6
            case "noise_bandwidth_hz" | "sum_frequency_hz":
                return 1e-3 if name == "noise_bandwidth_hz" else 1e-6, 20e6
            case "load_ohms":
                return 1.0, 10e3
        return 0.0, 100.0

    def clamp(self, name: str, value: float) -> bool:
        """Set the nearest value that is allowed, and return whether that was another."""
        low, high = self.limits(name)
        allowed = min(max(value, low), high)
        setattr(self, name, allowed)
        return not math.isclose(allowed, value, rel_tol=_ROUNDING)

    def shown(self, name: str, value: float) -> float:
        """Return a setting as the user sees it: across the stated load, in the chosen unit."""
        if name in ("amplitude_vpp", "offset_v"):
            value *= self.shown_per_volt
        if name == "amplitude_vpp" and self.unit != "VPP":
            value /= self.vpp_per_vrms
            if self.unit == "DBM":
                value = 10 * math.log10(value**2 / self.load_ohms / 1e-3)
        return min(value, data.INFINITY)

    def meant(self, name: str, value: float, unit: str) -> float:
        """Undo `shown`."""
        unit = self.unit if unit in ("", "V") else unit
        if name == "amplitude_vpp" and unit != "VPP":
            if unit == "DBM":
                if math.isinf(self.load_ohms):
                    raise ScpiError(-221)
                value = math.sqrt(1e-3 * self.load_ohms * 10 ** (min(value, 100) / 10))
            value *= self.vpp_per_vrms
        return value / self.shown_per_volt if name in ("amplitude_vpp", "offset_v") else value


class Keysight33500(ScpiInstrument):
    identity = "Agilent Technologies,33511B,VIRTUAL,3.05-1.19-2.00-52-00"

    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        self._reset()

    def commands(self) -> Commands:
        table = {**super().commands(), **self.status_commands(), "*RST": self._reset}
        for header, (units, names) in _NUMBERS.items():
            table |= self._number_commands(header, units, names.split())
        for header, (choices, name) in _CHOICES.items():
            table |= self._choice_commands(header, choices, name)
        table["[SOURce:]ROSCillator:SOURce:CURRent?"] = table["[SOURce:]ROSCillator:SOURce?"]
        return table

    def _reset(self) -> None:
        self.rig.generator = self._settings = _Settings()

    def _number_commands(self, header: str, units: tuple[str, ...], names: list[str]) -> Commands:
        def named(text: str) -> float:
            low, high = self._settings.limits(names[0])
            default = getattr(_Settings, names[0])
            return data.choice(text, {"MINimum": low, "MAXimum": high, "DEFault": default})

        def parse(text: str) -> float:
            if data.pattern("INFinity").fullmatch(text):
                return math.inf
            with suppress(ScpiError):
                return named(text)
            return self._settings.meant(names[0], *data.quantity(text, units))

        def write(text: str) -> None:
            value = parse(text)
            if names == ["load_ohms"] and value >= data.INFINITY:
                self._settings.load_ohms = math.inf
            elif sum(self._settings.clamp(name, value) for name in names):
                self.queue_error(-222)
            self._reconcile()

        def read(text: str = "") -> str:
            value = named(text) if text else getattr(self._settings, names[0])
            return f"{self._settings.shown(names[0], value):+.15E}"

        return {f"{header} <value>": write, f"{header}? [<limit>]": read}

    def _choice_commands(self, header: str, choices: Mapping[str, object], name: str) -> Commands:
        def write(text: str) -> None:
            value = data.boolean(text) if choices is _SWITCH else data.choice(text, choices)
            setattr(self._settings, name, value)
            if name == "external_reference":
                self._settings.auto_reference = False
            self._reconcile()

        def read() -> str:
            value = getattr(self._settings, name)
            if choices is _SWITCH:
                return str(int(value))
            return next(data.short_form(word) for word in choices if choices[word] == value)

        return {f"{header} <choice>": write, f"{header}?": read}

    def _reconcile(self) -> None:
        settings = self._settings
        moved = [settings.clamp(name, getattr(settings, name)) for name in _DEPENDENT]
        # No power goes into an open circuit.
        powerless = settings.unit == "DBM" and math.isinf(settings.load_ohms)
        if powerless:
            settings.unit = "VPP"
        if powerless or any(moved):
            self.queue_error(-221)
