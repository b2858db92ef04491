"""A cause for every failing channel: what a step diagnosed, or else what the failures show."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from station.causes import Cause
from station.quantities import Precedence, Quantity
from station.released_sentences import cause_in
from station.runs import GLITCHES, WHOLE_BOARD, Measurement, Run, Verdict, room_to_limit

# After every declared symptom come a number with none, and then text or no value at all.
_OTHER_NUMBER, _NO_NUMBER = max(Precedence) + 1, max(Precedence) + 2
# What a golden window makes of a frame, besides a wrong stage, if it takes the board to be linear.
_UNEXPLAINED_FRAME = "shape"
_LINEAR = {"gain", "offset", "corner high", "corner low", "peaking", _UNEXPLAINED_FRAME}
# A part that costs less than 1 dB is not blamed, however narrowly the limit was missed.
_LEAST_SHARE = 0.2

Shares = Mapping[str, Mapping[str, float]]
"""By measurement, how much it makes of the power of others. It may be blamed if they fail."""


@dataclass(frozen=True)
class Symptom(Cause):
    """A cause read from a failed measurement alone. A diagnosis takes its place."""

    precedence: int | None = None
    """None for one that nothing is known to explain, which stands beside any other cause."""


def explain_failure(
    run: Run,
    judged: Sequence[Measurement],
    quantities: Mapping[str, Quantity],
    diagnosis: Cause | str,
    shares: Shares | None = None,
    *,
    is_clipped: bool = False,
) -> None:
    """Update the cause of a channel, of whose measurements in one step some have just failed."""
    channel = judged[0].channel
    failed = [
        _to_blame(each, judged, quantities, shares or {})
        for each in judged
        if each.verdict == Verdict.FAIL
    ]
    symptoms = [_symptom_of(each, judged, quantities) for each in failed]
    found: list[Cause] = [*(symptoms if is_clipped else _promoted(symptoms, judged, quantities))]
    if diagnosis:
        found.append(cause_in(diagnosis) if isinstance(diagnosis, str) else diagnosis)
    earlier = run.diagnoses.get(channel, [])
    # A wrong firmware does not explain a high supply current, so each such step has its own cause.
    causes = earlier + _telling(found) if channel == WHOLE_BOARD else _telling(earlier + found)
    run.diagnoses[channel] = []
    for cause in causes:
        run.add_cause(channel, cause)


def _promoted(
    symptoms: list[Symptom], judged: Sequence[Measurement], quantities: Mapping[str, Quantity]
) -> list[Symptom]:
    """Rank distortion before gain and the filter, if it is the larger part of the tone's error."""
    parts = (_largest_part(quantities.get(each.name), judged, quantities) for each in judged)
    larger = [quantity for quantity, _ in filter(None, parts)]
    kinds = {each.symptom for each in larger if each.precedence == Precedence.DISTORTION}
    return [
        replace(each, precedence=Precedence.HARMONICS) if each.kind in kinds else each
        for each in symptoms
    ]


def _telling(causes: Sequence[Cause]) -> list[Cause]:
    """Return the causes without the symptoms that a diagnosis or an earlier symptom explains."""
    symptoms = [each for each in causes if isinstance(each, Symptom)]
    diagnoses = [each for each in causes if not isinstance(each, Symptom)]
    ranked = sorted(filter(_rank, symptoms), key=_rank)
    if diagnoses:
        ranked = _unexplained(ranked, diagnoses)
    if ranked and ranked[0].precedence == Precedence.HARMONICS:
        diagnoses = [each for each in diagnoses if each.kind != _UNEXPLAINED_FRAME]
    return [*ranked[:1], *diagnoses, *(each for each in symptoms if not _rank(each))]


def _rank(symptom: Symptom) -> int:
    return symptom.precedence or 0


def _unexplained(symptoms: Sequence[Symptom], diagnoses: Sequence[Cause]) -> list[Symptom]:
    """Glitches and faulty codes or bits make noise with no signal. A wrong shape does not."""
    if any(each.numbers or each.kind == GLITCHES for each in diagnoses):
        return []
    kept = {Precedence.IDLE_NOISE}
    if all(each.place or each.kind in _LINEAR for each in diagnoses):
        kept.add(Precedence.HARMONICS)
    return [each for each in symptoms if each.precedence in kept]


def _to_blame(
    failed: Measurement,
    judged: Sequence[Measurement],
    quantities: Mapping[str, Quantity],
    shares: Shares,
) -> Measurement:
    """Return the measurement that explains a failure, which may be the failed one itself.

    That is its largest part, if the parts are most of it or it would pass without them.
    """
    parts = {each: shares.get(each.name, {}).get(failed.name, 0.0) for each in judged}
    if failed.value is None or (share := sum(parts.values())) < _LEAST_SHARE:
        return failed
    quantity = quantities[failed.name]
    rest = quantity.from_linear(float(quantity.to_linear(failed.value)) * max(1 - share, 0) ** 0.5)
    would_pass = (room_to_limit(rest, failed.low, failed.high) or 0) > 0
    return max(parts, key=parts.__getitem__) if share > 0.5 or would_pass else failed


def _symptom_of(
    failed: Measurement, judged: Sequence[Measurement], quantities: Mapping[str, Quantity]
) -> Symptom:
    """Return the kind and the size of the fault that one failure points to."""
    if failed.text is not None:
        return Symptom(f"wrong {failed.name}", failed.text, precedence=_NO_NUMBER)
    if failed.value is None:
        return Symptom("not measurable", failed.note, precedence=_NO_NUMBER)
    quantity, value = quantities.get(failed.name, Quantity()), failed.value
    size = f"{value:.4g} {failed.unit}".strip()
    if not quantity.symptom:
        side = "low" if failed.low is not None and value < failed.low else "high"
        return Symptom(f"{failed.name} too {side}", size, precedence=_OTHER_NUMBER)
    precedence = quantity.precedence
    quantity, value = _largest_part(quantity, judged, quantities) or (quantity, value)
    if quantity.figure is not None:
        size = quantity.figure.format(value, note=failed.note).strip()
    return Symptom(quantity.symptom, size, precedence=precedence)


def _largest_part(
    whole: Quantity | None, judged: Sequence[Measurement], quantities: Mapping[str, Quantity]
) -> tuple[Quantity, float] | None:
    parts = [
        (quantities[each.name], each.value)
        for each in judged
        if whole and each.name in whole.parts and each.value is not None
    ]
    return max(parts, key=lambda part: float(part[0].to_linear(part[1])), default=None)
