"""How far the generator's own level errors and distortion can move each measurement.

Measurements are known here by their names, so a step of another package is covered if it uses
the same ones.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from drivers import Waveform
from station.analysis.sweeps.source_bend import INL_PER_HARMONIC
from station.config.board import Board, InputRange
from station.config.instruments import GeneratorSetup
from station.config.limits import ChannelLimits, Limit
from station.steps.close_calls import close_call

# Distortion that is 10 dB below a limit is not allowed to put a failure in doubt.
_NEGLIGIBLE = 10 ** (-10 / 20)
# Data sheets add this share of the amplitude to the error of the offset.
_OFFSET_PER_VPP = 0.005
_DB_PER_BIT = 20 * np.log10(2)
DISTORTION_NAMES = r"(thd|imd[23]|h\d+|im_\w+)_dbc"
_DISTORTION = re.compile(DISTORTION_NAMES)
_INL = (
    *("inl_min_lsb", "inl_max_lsb", "best_fit_inl_min_lsb", "best_fit_inl_max_lsb"),
    *("inl_min_ppm", "inl_max_ppm"),
)
_LEVELS_DB = ("amplitude_dbfs", "gain_db", "own_gain_db", "tone_gain_db")
_IDEALS = {"gain": 1, "gain_error_pct": 0, "offset_lsb": 0, "offset_error_lsb": 0}


@dataclass(frozen=True)
class Source:
    """The generator, as one channel sees it during a step whose widest stimulus is `stimulus`."""

    setup: GeneratorSetup
    stimulus: Waveform
    own: InputRange

    def tighter_than_accuracy(self, limits: Mapping[str, Limit]) -> list[str]:
        """Return the limits that a generator in specification could make a perfect board fail."""
        return [
            name
            for name, error in self._level_errors().items()
            if name in limits and _room(limits[name], _IDEALS.get(name)) < error
        ]

    def failures_within_accuracy(
        self, values: Mapping[str, float | None], limits: Mapping[str, Limit]
    ) -> list[str]:
        """Return those of `tighter_than_accuracy` that are failed by less than that accuracy."""
        errors, failed = self._level_errors(), []
        for name in self.tighter_than_accuracy(limits):
            value, limit = values.get(name), limits[name]
            if value is not None and 0 < _excess(limit, value) <= errors[name]:
                failed.append(name)
        return failed

    def tighter_than_distortion(self, limits: Mapping[str, Limit]) -> list[str]:
        """Return the limits that a perfect board could fail on the generator's distortion."""
        return [name for name, limit in limits.items() if self._share_of(name, limit) > 1]

    def level_error(self, name: str, value: float) -> float:
        """Return how far the generator's level may move a measurement that is near `value`."""
        errors = self._level_errors()
        share = errors.get("gain", 0.0)
        if name == "slew_rate_per_s":
            return share * abs(value)
        if name == "codes_exercised":
            return 2 * errors.get("high_level", 0.0)
        return errors.get(name, 0.0)

    def with_distortion(self, name: str, bound: float, times: float) -> float:
        """Return a bound, moved outwards by `times` the generator's distortion in phase."""
        factor = 1 + times * self._share_of(name, Limit(low=bound, high=bound))
        if name in _INL:
            return bound * factor
        per_db = {"sfdr_dbc": -1, "sinad_db": -1, "enob_bits": -1 / _DB_PER_BIT}.get(name, 1)
        return float(bound + per_db * amplitude_db(factor))

    def doubts(
        self, values: Mapping[str, float | None], limits: Mapping[str, Limit]
    ) -> dict[str, str]:
        """Return, by measurement, the failures that might pass with a pure generator."""
        doubts = {}
        for name, limit in limits.items():
            value = values.get(name)
            if value is None or limit.holds(value) or self._share_of(name, limit) < _NEGLIGIBLE:
                continue
            best = self._at_best(name, value, values)
            if _is_between(limit, value, best):
                doubts[name] = close_call(
                    name,
                    f"{value:.4g}",
                    f"which the generator's own distortion of {self.setup.thd_dbc:g} dBc could "
                    "cause. Use a purer generator or a filter, or widen the limit",
                )
        return doubts

    @property
    def _distortion(self) -> float:
        if self.setup.thd_dbc is None or self.stimulus.shape in ("dc", "square"):
            return 0.0
        return _ratio(self.setup.thd_dbc)

    @property
    def _peak_lsb(self) -> float:
        return self.stimulus.amplitude_vpp / 2 / self.own.lsb_v

    def _inl_per_distortion(self, name: str) -> float:
        """Return the most INL that harmonics as large as the tone give, in a measurement's unit."""
        per_lsb = 1e6 / self.own.converter.codes if name.endswith("ppm") else 1
        return INL_PER_HARMONIC * max(self._peak_lsb, 1) * per_lsb

    def _share_of(self, name: str, limit: Limit) -> float:
        """Return how much of a limit the generator's distortion may use up, as an amplitude."""
        allowed = None
        if name in _INL:
            bound = limit.low if "_min_" in name else limit.high
            allowed = bound and abs(bound) / self._inl_per_distortion(name)
        elif (_DISTORTION.fullmatch(name) or name == "thd_n_dbc") and limit.high is not None:
            allowed = _ratio(limit.high)
        elif name in ("sfdr_dbc", "sinad_db") and limit.low is not None:
            allowed = _ratio(-limit.low)
        elif name == "enob_bits" and limit.low is not None:
            allowed = self.own.converter.codes / 2**limit.low / 6**0.5 / max(self._peak_lsb, 1)
        return self._distortion / allowed if allowed else 0.0

    def _at_best(self, name: str, value: float, values: Mapping[str, float | None]) -> float:
        """Return the value if the generator's distortion had added in phase, and were removed."""
        own, thd_dbc = self._distortion, values.get("thd_dbc")
        if name in _INL:
            reach = own * self._inl_per_distortion(name)
            return float(np.copysign(max(abs(value) - reach, 0), value))
        if _DISTORTION.fullmatch(name) or name == "sfdr_dbc":
            sign = -1 if name == "sfdr_dbc" else 1
            spur = _ratio(sign * value)
            is_harmonic = thd_dbc is None or spur <= 1.1 * _ratio(thd_dbc)
            return sign * amplitude_db(spur - own) if is_harmonic else value
        sinad_db = values.get("sinad_db")
        if sinad_db is None or thd_dbc is None:
            return value
        harmonics = _ratio(thd_dbc)
        removed = harmonics**2 - max(harmonics - own, 0) ** 2
        gained_db = -amplitude_db(max(_ratio(-sinad_db) ** 2 - removed, 0) ** 0.5) - sinad_db
        return float(
            value + gained_db * {"enob_bits": 1 / _DB_PER_BIT, "thd_n_dbc": -1}.get(name, 1)
        )

    def _level_errors(self) -> dict[str, float]:
        """Return how far the generator's level may move each measurement that depends on it."""
        if self.setup.meter:
            return {}
        share, stimulus = self.setup.gain_accuracy_pct / 100, self.stimulus
        offset_v = self.setup.offset_accuracy_v + share * abs(self.own.mid_scale_v)
        if self.setup.offset_accuracy_v:
            offset_v += _OFFSET_PER_VPP * stimulus.amplitude_vpp
        offset_lsb = 0.0 if self.own.ac_coupled else offset_v / self.own.lsb_v
        return {
            "gain": share,
            "gain_error_pct": 100 * share,
            **dict.fromkeys(_LEVELS_DB, amplitude_db(1 + share)),
            **dict.fromkeys(("offset_lsb", "offset_error_lsb"), offset_lsb),
            **dict.fromkeys(("low_level", "high_level"), offset_lsb + share * self._peak_lsb),
        }


def sources_of(
    setup: GeneratorSetup, stimuli: Sequence[Waveform], board: Board
) -> dict[str, Source]:
    """Return the generator as each of a step's channels sees it."""
    if not stimuli:
        return {}
    widest = max(stimuli, key=lambda each: each.amplitude_vpp)
    return {
        name: Source(setup, widest, own)
        for name, own in zip(board.channels, board.ranges, strict=True)
    }


def purity_warnings(step: str, sources: Mapping[str, Source], limits: ChannelLimits) -> list[str]:
    """Return a warning if the generator's distortion alone could fail a step's limits."""
    found = (each.tighter_than_distortion(limits[channel]) for channel, each in sources.items())
    if not (names := dict.fromkeys(chain.from_iterable(found))):
        return []
    return [
        f"{step}: the generator's own distortion (thd_dbc) could fail the limit on "
        f"{', '.join(names)}, and that would be an ERROR. Use a purer generator, or widen it"
    ]


def accuracy_warnings(step: str, sources: Mapping[str, Source], limits: ChannelLimits) -> list[str]:
    """Return a warning if the generator's level alone could fail a step's limits."""
    found = (each.tighter_than_accuracy(limits[channel]) for channel, each in sources.items())
    if not (names := dict.fromkeys(chain.from_iterable(found))):
        return []
    return [
        f"{step}: the limit on {', '.join(names)} is tighter than the generator's accuracy, so a "
        "good board could fail. Give the generator a meter, or state a better gain_accuracy_pct "
        "and offset_accuracy_v"
    ]


def _room(limit: Limit, ideal: float | None) -> float:
    """Return how far a perfect board's value may move, or infinity if that cannot be known."""
    if limit.low is not None and limit.high is not None:
        return (limit.high - limit.low) / 2
    return np.inf if ideal is None else -_excess(limit, ideal)


def _excess(limit: Limit, value: float) -> float:
    """Return how far outside its limit a value is, which is negative inside."""
    below = -np.inf if limit.low is None else limit.low - value
    return max(below, -np.inf if limit.high is None else value - limit.high)


def _is_between(limit: Limit, first: float, second: float) -> bool:
    """Return whether a bound of the limit lies between two values."""
    bounds = (each for each in (limit.low, limit.high) if each is not None)
    return any(min(first, second) <= bound <= max(first, second) for bound in bounds)


def _ratio(level_db: float) -> float:
    return float(10 ** (level_db / 20))


def amplitude_db(ratio: float) -> float:
    return float(20 * np.log10(max(ratio, 1e-15)))
