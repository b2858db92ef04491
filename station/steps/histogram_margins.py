"""What a histogram's finding proves, given its counting noise and its empty codes.

It uses only the finding's values and the facts of its trace, so a stored run is judged alike.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from station.analysis import Histogram
from station.analysis.sweeps.counting_noise import CodeWidth
from station.causes import listing
from station.config.limits import Limit
from station.steps.base import STATED_SIGMAS, Finding, close_call
from station.steps.sweeps import CYCLES

# More than is stated, since a step that may stop at any capture has several tries at a lucky one.
SETTLED_SIGMAS = 2.5
# INL's uncertainty is an rms over the edges, and the least certain edge has this much more.
_WORST_EDGE = 1.25
# By bad luck, codes beyond the outermost hit may stay empty although this many hits were due.
_UNLUCKY_HITS = 12
# How often one sweep crosses each code.
_PASSES = 2 * CYCLES
# Samples farther apart than this are too coarse for a converter's noise to fill in.
_COARSE_STEP_LSB = 2

_DNL = ("dnl_min_lsb", "dnl_max_lsb")
_INL = ("inl_min_lsb", "inl_max_lsb", "best_fit_inl_min_lsb", "best_fit_inl_max_lsb")
_NOISY = (*_DNL, *_INL, "gain_error_pct", "offset_error_lsb")


def margin_facts(histogram: Histogram, sweeps: int) -> dict[str, Any]:
    """Return what `Margins` needs to know besides the measurements."""
    due, missing = histogram.hits_per_lsb, histogram.missing_codes
    first, last = histogram.tested_codes
    missing_inside = int(np.count_nonzero((first <= missing) & (missing <= last)))
    # The codes where the stimulus turns are not tested, so there an empty one proves nothing.
    untested = np.delete(histogram.counts, np.arange(first, last + 1) - histogram.first_code)
    just_past = int(_UNLUCKY_HITS / min(due[0], due[-1]))
    return {
        "dispersion": float(histogram.dnl_uncertainty_lsb**2 * due.min()),
        "hits_per_lsb": {
            "dnl_min_lsb": float(due[histogram.dnl_lsb.argmin()]),
            "dnl_max_lsb": float(due[histogram.dnl_lsb.argmax()]),
        },
        "sweeps": sweeps,
        "sample_step_lsb": float(_PASSES * sweeps / due.min()),
        "missing_inside": missing_inside,
        "unproven": len(histogram.unproven_codes),
        "unproven_listing": listing("code", histogram.unproven_codes.tolist()),
        "untested_empty": int(np.count_nonzero(untested == 0))
        + sum(min(end + 1 - start, just_past) for start, end in histogram.unreached_codes),
    }


class Margins:
    def __init__(self, finding: Finding) -> None:
        self._values = {name: value for name, value in finding.values.items() if value is not None}
        # A run that an earlier release stored has none of `margin_facts`.
        self._facts = finding.facts
        first, last = self._facts.get("tested_codes", (1, self._values.get("codes_exercised", 1)))
        self._codes = last + 1 - first
        self._noisy = [name for name in _NOISY if name in self._values]

    def uncertainties(self) -> dict[str, float]:
        """Return how much farther out than its value each truth may lie.

        Noise makes an extreme read too large on the whole, which is the concern of `doubts`.
        """
        found = {}
        for name in self._noisy:
            low, high = self._interval(name, STATED_SIGMAS)
            value = self._values[name]
            found[name] = value - low if name == "dnl_min_lsb" else high - value
        return found

    def doubts(self, limits: Mapping[str, Limit], confidence: float) -> dict[str, str]:
        """Return, by measurement, why its value proves neither a pass nor a failure."""
        reason = (
            "which counting noise could explain. Raise this step's captures, or widen the limit"
        )
        doubts: dict[str, str] = {
            name: close_call(name, f"{self._values[name]:.2f}", reason)
            for name in self._noisy
            if name in limits and self._could_fail_by_chance(name, limits[name], confidence)
        }
        return doubts | self._doubts_of_order(limits) | self._doubts_of_empty_codes(limits)

    def is_settled(self, limits: Mapping[str, Limit], confidence: float) -> bool:
        """Return whether more samples would be unlikely to change a verdict, or to end a doubt."""
        return not self.doubts(limits, confidence) and not any(
            limits[name].splits(*self._interval(name, SETTLED_SIGMAS))
            for name in self._noisy
            if name in limits
        )

    def is_open(self, name: str, limit: Limit, confidence: float, sigmas: float) -> bool:
        """Return whether counting noise leaves a measurement this near a limit, or in doubt."""
        is_near = limit.splits(*self._interval(name, sigmas))
        return is_near or self._could_fail_by_chance(name, limit, confidence)

    def _doubts_of_order(self, limits: Mapping[str, Limit]) -> dict[str, str]:
        """Doubt what counts cannot show, since they look the same in any order of the codes."""
        values = self._values
        if values.get("reversal_lsb"):
            return {
                name: "codes fall as the input rises, which DNL and INL from counts do not show"
                for name in (*_DNL, *_INL)
                if name in limits and name in values and limits[name].holds(values[name])
            }
        if "reversal_lsb" in limits and "reversal_lsb" not in values and "inl_min_lsb" in values:
            reason = "these samples gave no reversal_lsb. Test again, with more if it recurs"
            return {"reversal_lsb": reason}
        return {}

    def _doubts_of_empty_codes(self, limits: Mapping[str, Limit]) -> dict[str, str]:
        """Doubt what rests on an empty code, which reads the same whether it is missing or not."""
        values, facts = self._values, self._facts
        unproven = facts.get("unproven", 0)
        could_be_more = {"missing_codes": unproven, "codes_exercised": unproven}
        if "codes_exercised" in limits:
            could_be_more["codes_exercised"] += facts.get("untested_empty", 0)
        if values.get("dnl_min_lsb") == -1:
            is_proved = facts.get("missing_inside", values.get("missing_codes"))
            could_be_more["dnl_min_lsb"] = 0 if is_proved else 1
        codes = facts["unproven_listing"] if unproven else "some codes"
        reason = f"{codes} got no hits, but too few were due to tell. Raise this step's captures"
        return {
            name: reason
            for name, more in could_be_more.items()
            if more
            and (name not in limits or limits[name].splits(values[name], values[name] + more))
        }

    def _could_fail_by_chance(self, name: str, limit: Limit, confidence: float) -> bool:
        """Return whether noise could give this failure to a board within half of the limit."""
        value = self._values[name]
        if limit.holds(value) or (name == "dnl_min_lsb" and value == -1):
            return False
        is_low = limit.low is not None and value < limit.low
        bound = (limit.low if is_low else limit.high) or 0.0
        truth = bound + abs(bound) / 2 if is_low else bound - abs(bound) / 2
        # All the passes of a sweep may sample the same voltages. A few sweeps can hide that error
        # from the measured uncertainty, so a failure allows for it in full.
        step_lsb = self._facts.get("sample_step_lsb", 0)
        if name in _DNL:
            width = self._width(name)
            if step_lsb > _COARSE_STEP_LSB:
                clumped = _PASSES * (1 - 1 / step_lsb)
                width = replace(width, dispersion=max(width.dispersion, clumped))
            chance = width.chance(max(1 + truth, 0))
        else:
            # The error is uniform over a step, at the edge itself and at the end points.
            least_lsb = step_lsb / (6 * self._facts.get("sweeps", 1)) ** 0.5
            chance = float(ndtr(-abs(value - truth) / max(self._sigma(name, least_lsb), 1e-12)))
        # An extreme had a try at every code.
        tries = self._codes if name in (*_DNL, *_INL) else 1
        return bool(2 * tries * chance > 1 - confidence)

    def _interval(self, name: str, sigmas: float) -> tuple[float, float]:
        if name in _DNL:
            width = self._width(name)
            return width.bound_lsb(-sigmas) - 1, width.bound_lsb(sigmas) - 1
        reach = sigmas * self._sigma(name)
        return self._values[name] - reach, self._values[name] + reach

    def _width(self, name: str) -> CodeWidth:
        width_lsb = max(1 + self._values[name], 0)
        if "dispersion" in self._facts:
            return CodeWidth(
                width_lsb, self._facts["hits_per_lsb"][name], self._facts["dispersion"]
            )
        return CodeWidth(width_lsb, max(self._values.get("dnl_uncertainty_lsb", 0), 1e-6) ** -2, 1)

    def _sigma(self, name: str, least_lsb: float = 0) -> float:
        edge_lsb = max(_WORST_EDGE * self._values.get("inl_uncertainty_lsb", 0), least_lsb)
        # Gain and offset come from the first edge and the last.
        return float(
            100 * 2**0.5 * edge_lsb / self._codes if name == "gain_error_pct" else edge_lsb
        )
