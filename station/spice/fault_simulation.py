"""Each single-part fault of a netlist, simulated for a window's fault dictionary."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from drivers import Waveform
from station.analysis.records import Floats
from station.errors import InputError
from station.golden import Window
from station.golden.boards import decimals_for
from station.golden.faults import FAULTS, FaultDictionary
from station.spice.netlist import Netlist, Part
from station.spice.setup import SimulatedTest
from station.spice.simulator import ShowProgress, SimulationError, Simulator

# A netlist is refused as the wrong circuit if its nominal response differs from a reference by
# more than this fraction of the swing.
_MAX_MISMATCH_SWINGS = 0.05
# Responses are limited to this many swings, as an ideal amplifier that a fault makes unstable
# has no supply rail to stop it.
_LIMIT_SWINGS = 10


def simulator_for(window: Window, netlist: Netlist) -> Simulator:
    """Return a simulator that drives the netlist with the golden boards' stimulus.

    Raises `InputError` if the netlist's nominal response does not match the window's reference.
    """
    conditions = window.conditions
    if not (conditions.sample_rate_hz and conditions.period_samples):
        raise InputError(
            "A netlist is simulated at the square wave's frequency, which these captures do not "
            "give. Build the window with --fs, from captures that are longer than one frame."
        )
    own = SimulatedTest.assumed(netlist.source_centre_v, netlist.source_swing_v).stimulus
    known = conditions.stimulus or {}
    stimulus = Waveform(
        "square",
        conditions.sample_rate_hz / conditions.period_samples,
        float(known.get("amplitude_vpp", own.amplitude_vpp)),
        float(known.get("offset_v", own.offset_v)),
        float(known.get("edge_s", 0)),
    )
    simulator = Simulator(netlist, stimulus, conditions.period_samples)
    nominal_v = simulator.polarity * simulator.nominal_v
    for channel in window.channels:
        reference = window.band(channel).reference
        simulated = _to_frame(nominal_v, nominal_v, reference)
        apart = np.abs(simulated - reference).max() / np.ptp(reference)
        if apart > _MAX_MISMATCH_SWINGS:
            raise InputError(
                f"{netlist.path} is not the circuit of {channel}: their responses differ "
                f"by {100 * apart:.0f} % of the swing. Check the netlist, --output and --fs."
            )
    return simulator


def with_faults(
    window: Window, simulator: Simulator, parts: Iterable[Part], progress: ShowProgress
) -> Window:
    """Return the window with a fault dictionary of these parts."""
    sign = simulator.polarity
    nominal_v = sign * simulator.nominal_v
    reference = window.bands[0].reference
    faults = [(part, name) for part in parts for name in FAULTS]
    responses = simulator.responses([{part: FAULTS[name]} for part, name in faults], progress)
    entries: dict[str, dict[str, Floats | str]] = {}
    for (part, name), response in zip(faults, responses, strict=True):
        entries.setdefault(part.name, {})[name] = (
            response.reason
            if isinstance(response, SimulationError)
            else _to_frame(sign * response, nominal_v, reference)
        )
    dictionary = FaultDictionary(_to_frame(nominal_v, nominal_v, reference), entries)
    return replace(window, faults=dictionary)


def _to_frame(wave_v: Floats, nominal_v: Floats, reference: Floats) -> Floats:
    """Convert a wave to a frame, by the gain, offset and delay that map nominal onto reference."""
    size, swing = len(reference), float(np.ptp(reference))
    wave, nominal = (np.fft.rfft(each)[: size // 2] for each in (wave_v, nominal_v))
    match = np.fft.rfft(reference)[1] / nominal[1]
    wave[0] -= nominal[0]
    change = np.fft.irfft(wave * abs(match) * (match / abs(match)) ** np.arange(len(wave)), size)
    reach = _LIMIT_SWINGS * swing
    return np.asarray((reference.mean() + change.clip(-reach, reach)).round(decimals_for(swing)))
