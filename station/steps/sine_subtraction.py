"""The sine step's figures without the generator's harmonics, and how sure they then are."""

from collections.abc import Callable, Collection

from station.analysis import UnmeasurableError
from station.analysis.records import Floats
from station.analysis.sweeps.source_harmonics import SourceHarmonics
from station.doubts import Doubt, message_of
from station.quantities import Quantity, amplitude_db, amplitude_ratio
from station.steps.base import Finding
from station.steps.subtraction import GENERATOR_THD, DividedCaptures, DividerError

QUANTITIES = {
    "generator_thd_dbc": GENERATOR_THD,
    "thd_uncertainty_db": Quantity("dB", unlimited_because=GENERATOR_THD.unlimited_because),
}
# A level of this many times its uncertainty is known to 3.5 dB. A lower one is given as a bound.
_CLEAR = 3
_BOUND_NOTES = {1: Doubt("or less", "upper-bound"), -1: Doubt("or more", "lower-bound")}


def findings(
    captures: DividedCaptures,
    analyse: Callable[[Floats], list[Finding]],
    highest_harmonic: int,
    limited: Collection[str],
) -> list[Finding]:
    """`analyse` is the step's usual work, which here gets records with no generator's harmonics."""
    records = captures.direct[:, 0].astype(float)
    sources: list[SourceHarmonics | UnmeasurableError] = []
    lowest, highest = captures.board.code_range
    for channel, record in enumerate(records):
        try:
            sources.append(source := captures.separate(channel)[1])
        except UnmeasurableError as error:
            sources.append(error)
        else:
            # Samples on the rails must still be seen as clipped.
            record -= source.waveform_lsb * ((lowest < record) & (record < highest))
    found = analyse(records)
    for finding, each in zip(found, sources, strict=True):
        if finding.problem:
            continue
        if isinstance(each, DividerError):
            finding.unsettled = dict.fromkeys([*finding.values, *QUANTITIES], str(each))
        elif isinstance(each, UnmeasurableError):
            finding.values, finding.problem = {}, message_of(each)
        else:
            _add_uncertainty(finding, each, highest_harmonic, limited)
    return found


def _add_uncertainty(
    finding: Finding, source: SourceHarmonics, highest_harmonic: int, limited: Collection[str]
) -> None:
    reach, values = source.reach(highest_harmonic), finding.values
    harmonics = (f"h{order}_dbc" for order in range(2, highest_harmonic + 1))
    signs = {"thd_dbc": 1, "sfdr_dbc": -1} | {name: 1 for name in harmonics if name in limited}
    at_best, finding.notes["thd_dbc"] = {}, ""
    for name, sign in signs.items():
        level = amplitude_ratio(sign * (values[name] or 0.0))
        if level < _CLEAR * reach:
            values[name] = sign * amplitude_db(level + reach)
            finding.notes[name] = _BOUND_NOTES[sign]
        at_best[name] = sign * amplitude_db(level - reach)
    finding.add_facts(at_best=at_best)
    values["generator_thd_dbc"] = amplitude_db(source.thd(highest_harmonic))
    if finding.notes["thd_dbc"]:
        finding.problem = "the THD is only a bound"
    else:
        values["thd_uncertainty_db"] = uncertainties_db(finding)["thd_dbc"]


def uncertainties_db(finding: Finding) -> dict[str, float]:
    """Return how much better than its value each level may truly be."""
    return {
        name: abs(value - best)
        for name, best in finding.facts.get("at_best", {}).items()
        if (value := finding.values.get(name)) is not None
    }
