"""Warnings about what most of the boards share, and that may be a fault or may be the design.

The median board is compared with theory, and each of its channels with the others.
"""

from collections.abc import Iterator
from statistics import median

from station.learning.limits.readings import RunPopulation, TypicalChannel
from station.quantities import Oddity, amplitude_db

# More than a reference and two resistors of 1 % explain.
_ODD_GAIN_DB = 0.35
_IF_MEANT = "The limits accept this, so check that it is the design"


def oddities(population: RunPopulation) -> list[str]:
    """Return a warning for each way in which most of the boards differ from a usual good one."""
    found: dict[tuple[str, str], str] = {}
    for name, own in population.gains().items():
        # A filter lowers some tones, so the gain is taken from the step that is nearest to 0 dB.
        nearest = min(own, key=lambda gain: abs(amplitude_db(gain)))
        if abs(amplitude_db(nearest)) > _ODD_GAIN_DB:
            error_pct = 100 * (nearest - 1)
            found[name, "gain"] = f"a gain {error_pct:+.1f} % from the fixture's full_scale_vpp"
    for name, topic, words in _past_their_bounds(population):
        found.setdefault((name, topic), words)
    by_topic: dict[str, list[tuple[str, str]]] = {}
    for (name, topic), words in found.items():
        by_topic.setdefault(topic, []).append((name, words))
    warnings = []
    for (name, words), *others in by_topic.values():
        also = f", and much the same on {', '.join(each for each, _ in others)}" if others else ""
        warnings.append(f"most boards have on {name} {words}{also}. {_IF_MEANT}")
    return warnings


def _past_their_bounds(population: RunPopulation) -> Iterator[tuple[str, str, str]]:
    """Yield the channel, the topic and the words of each oddity that is too large."""
    siblings: dict[object, list[tuple[TypicalChannel, Oddity]]] = {}
    for typical in population.typical:
        step, full_scale_vpp = typical.planned.step.name, typical.source.input.full_scale_vpp
        for name, oddity in typical.oddities():
            if not oddity.is_fault:
                siblings.setdefault((step, name, full_scale_vpp), []).append((typical, oddity))
    for group in siblings.values():
        for typical, oddity in group:
            others = [each.size for owner, each in group if owner is not typical] or [oddity.size]
            excess_db = amplitude_db(oddity.size) - amplitude_db(median(others))
            words = f"{oddity.words} in the {typical.planned.step.name} step"
            if excess_db > oddity.most_over_siblings_db:
                words += f", {excess_db:.0f} dB more than the other channels"
            elif oddity.size <= 1:
                continue
            yield typical.channel, oddity.topic, words
