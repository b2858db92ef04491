"""How much of each stimulus the channels of a typical board show."""

from station.quality.limits.readings import Population, Readings
from station.sequencer.source_limits import amplitude_db

_NAMES = (
    *("amplitude_dbfs", "own_gain_db", "tone_gain_db", "gain_db"),
    *("gain_error_pct", "high_level"),
)
# A capture that starts just after a DC step still shows most of it, behind a coupling capacitor.
_LOST_DC_DB = 0.5


def gains_db(population: Population) -> dict[str, list[float]]:
    """Return each channel's gain in every step that shows it, relative to the fixture's range."""
    gains: dict[str, list[float]] = {}
    for readings in population.named(*_NAMES):
        for name, gain_db in _gains_in(population, readings).items():
            gains.setdefault(name, []).append(gain_db)
    return gains


def ac_coupled_channels(population: Population) -> set[str]:
    """Return the channels that are stated to be AC-coupled, or whose gain is lower at DC."""
    sources = (each for planned in population.plan.steps for each in planned.sources.items())
    stated = {name for name, source in sources if source.own.ac_coupled}
    at_dc: dict[str, list[float]] = {}
    for readings in filter(is_dc_gain, population.named("gain_error_pct")):
        for name, gain_db in _gains_in(population, readings).items():
            at_dc.setdefault(name, []).append(gain_db)
    everywhere = gains_db(population)
    # A filter may peak, so no gain above the fixture's counts.
    return stated | {
        name
        for name, own in at_dc.items()
        if max(own) < min(max(everywhere[name]), 0) - _LOST_DC_DB
    }


def is_dc_gain(readings: Readings) -> bool:
    return (readings.planned.step.test, readings.name) == ("dc", "gain_error_pct")


def _gains_in(population: Population, readings: Readings) -> dict[str, float]:
    gains = {}
    for name, value in readings.medians.items():
        if not (source := readings.planned.sources.get(name)):
            continue
        applied_db = amplitude_db(source.stimulus.amplitude_vpp / source.own.full_scale_vpp)
        if readings.name == "amplitude_dbfs":
            value -= applied_db
        elif readings.name == "gain_error_pct":
            value = amplitude_db(abs(1 + value / 100))
        elif readings.name == "high_level":
            low = population.readings(readings.planned, "low_level").medians.get(name, 0.0)
            value = amplitude_db((value - low) / source.own.converter.codes) - applied_db
        gains[name] = value
    return gains
