"""A cause for every failing channel: what a step diagnosed, or else what the failures show."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from station.causes import Cause
from station.quantities import Precedence, Quantity
from station.released_sentences import cause_in
from station.runs import GLITCHES, WHOLE_BOARD, Measurement, Run, Verdict

# After every declared symptom come a number with none, and then text or no value at all.
_OTHER_NUMBER, _NO_NUMBER = max(Precedence) + 1, max(Precedence) + 2


@dataclass(frozen=True)
class Symptom(Cause):
    """A cause read from a failed measurement alone. A diagnosis takes its place."""

    precedence: int = 0


def explain_failure(
    run: Run,
    judged: Sequence[Measurement],
    quantities: Mapping[str, Quantity],
    diagnosis: Cause | str,
) -> None:
    """Update the cause of a channel, of whose measurements in one step some have just failed."""
    channel = judged[0].channel
    causes = run.diagnoses.get(channel, []).copy()
    if diagnosis:
        causes.append(cause_in(diagnosis) if isinstance(diagnosis, str) else diagnosis)
    found = [_cause_of(each, judged, quantities) for each in judged if each.verdict == Verdict.FAIL]
    symptoms = [each for each in (*causes, *found) if isinstance(each, Symptom)]
    diagnoses = [each for each in causes if not isinstance(each, Symptom)]
    # The symptom of another package's step stands beside the others, and hides none of them.
    own = [] if diagnosis else [each for each in found if not isinstance(each, Symptom)]
    if channel == WHOLE_BOARD:
        # A wrong firmware does not explain a high supply current, so each step has its own cause.
        own = own or [Cause(each.kind, each.detail) for each in _first(symptoms) if not diagnosis]
        symptoms = []
    elif any(not isinstance(each, _OwnSymptom) for each in diagnoses):
        symptoms = _unexplained(symptoms, diagnoses)
    run.diagnoses[channel] = []
    for cause in (*_first(symptoms), *diagnoses, *own):
        run.add_cause(channel, cause)


class _OwnSymptom(Cause):
    """A declared symptom with no precedence."""


def _first(symptoms: Sequence[Symptom]) -> list[Symptom]:
    return sorted(symptoms, key=lambda each: each.precedence)[:1]


def _unexplained(symptoms: Sequence[Symptom], diagnoses: Sequence[Cause]) -> list[Symptom]:
    """Glitches and faulty codes or bits make noise with no signal. A wrong shape does not."""
    if any(each.numbers or each.kind == GLITCHES for each in diagnoses):
        return []
    return [each for each in symptoms if each.precedence == Precedence.IDLE_NOISE]


def _cause_of(
    failed: Measurement, judged: Sequence[Measurement], quantities: Mapping[str, Quantity]
) -> Cause:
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
    parts = [
        (quantities[each.name], each.value)
        for each in judged
        if each.name in quantity.parts and each.value is not None
    ]
    if parts:
        quantity, value = max(parts, key=lambda part: float(part[0].to_linear(part[1])))
    if quantity.figure is not None:
        size = quantity.figure.format(value, note=failed.note).strip()
    if precedence is None:
        return _OwnSymptom(quantity.symptom, size)
    return Symptom(quantity.symptom, size, precedence=precedence)
