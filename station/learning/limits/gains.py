"""How much of each stimulus the channels of a typical board show."""

from station.learning.limits.readings import Population
from station.quantities import amplitude_ratio

# A capture that starts just after a DC step still shows most of it, behind a coupling capacitor.
_KEPT_AT_DC = amplitude_ratio(-0.5)


def gains(population: Population, *, only_at_dc: bool = False) -> dict[str, list[float]]:
    """Return each channel's gain in every step that shows it, relative to the fixture's range."""
    found: dict[str, list[float]] = {}
    for typical in population.typical:
        for quantity, gain in typical.gains():
            if quantity.needs_dc or not only_at_dc:
                found.setdefault(typical.channel, []).append(gain)
    return found


def ac_coupled_channels(population: Population) -> set[str]:
    """Return the channels that are stated to be AC-coupled, or whose gain is lower at DC."""
    stated = {each.channel for each in population.typical if each.source.input.ac_coupled}
    everywhere = gains(population)
    # A filter may peak, so no gain above the fixture's counts.
    return stated | {
        name
        for name, at_dc in gains(population, only_at_dc=True).items()
        if max(at_dc) < min(max(everywhere[name]), 1) * _KEPT_AT_DC
    }
