"""A first fit of steady tones to a sample of each record, which may be clipped or have glitches.

It takes the same time however long the records are. It is the model in which flaws are looked
for, and the start of the weighted fit.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from station.analysis.fit.steady import Tones, crowding
from station.analysis.records import MAD_TO_SIGMA, Complexes, Floats, Ints, Mask, row_medians
from station.analysis.thresholds import MOST_ROUNDS, SURE_SIGMAS

# With a dozen parameters, the fit's own error is then a sixth of the noise.
_PROBES = 512
BLURRED_SHARE = 0.02
"""Clipping may blur this share of the swing at each end. A sine is there 9 % of the time."""

# (m, n) is the product at m·f1 + n·f2.
PAIR = [(1, 0), (0, 1)]
IMD2 = [(-1, 1), (1, 1)]
IMD3 = [(2, -1), (-1, 2), (2, 1), (1, 2)]
PAIR_HARMONICS = [(2, 0), (0, 2), (3, 0), (0, 3)]
FUNDAMENTAL = np.array([[1]])
ORDERS = {1: np.arange(1, 6)[:, None], 2: np.array(PAIR + IMD2 + IMD3 + PAIR_HARMONICS)}
"""For one driven tone and for two: the tones, and the products that converters make most."""


@lru_cache(maxsize=8)
def probe_places(length: int) -> Ints:
    """Return a fixed random choice of places in a record, which no signal keeps step with."""
    if length <= _PROBES:
        return np.arange(length)
    return np.sort(np.random.default_rng(0).choice(length, _PROBES, replace=False))


def unblurred_range(probes: Floats) -> Floats:
    """Return each row's lowest level that clipping leaves alone, and then each one's highest."""
    # A few of the probes may be glitches.
    spare = probes.shape[1] // 200
    low, high = np.sort(probes)[:, [spare, -1 - spare]].T
    margin = BLURRED_SHARE * (high - low)
    return np.array([low + margin, high - margin])


def fit_probes(rows: NDArray[Any], rad: Floats, orders: Ints) -> Tones:
    """Fit tones of about the frequencies `rad`, to half a bin, which all the rows share."""
    length, driven = rows.shape[1], len(rad)
    places = probe_places(length)
    values, times = rows[:, places].astype(float), places - (length - 1) / 2
    low, high = unblurred_range(values)[:, :, None]
    is_kept = is_inside = (low < values) & (values < high)
    times, record_rad = times / length, rad * length
    # Products could bend to meet a glitch where the rest is clipped, so they join in last.
    for _ in range(MOST_ROUNDS):
        fitted, turns_rad, errors = _step(values, is_kept, times, record_rad, orders[:driven])
        usual = row_medians(errors, is_inside) + 1e-9 * (high - low)[:, 0] + 1e-30
        was_kept = is_kept
        is_kept = is_inside & (errors < SURE_SIGMAS * MAD_TO_SIGMA * usual[:, None])
        peaks = 2 * np.abs(fitted[:, 1:]).min(axis=1)
        purest = np.argmax(peaks / usual)
        record_rad = record_rad + turns_rad[purest].clip(-np.pi, np.pi)
        # A step leaves an error of the order of its square.
        if peaks[purest] * (turns_rad[purest] ** 2).max() < usual[purest]:
            break
    hidden = np.zeros((1, len(orders)), dtype=bool)
    if len(orders) > driven or (was_kept != is_kept).any():
        hidden = crowding((orders @ record_rad / length)[None], driven, 0, length)[0]
        # Each product costs two parameters, and a short record has few to spare.
        hidden[0, max(length // 32, driven) :] = True
        shown, turns_rad, _ = _step(values, is_kept, times, record_rad, orders[~hidden[0]])
        fitted = np.zeros((len(rows), len(orders) + 1), dtype=complex)
        fitted[:, np.append(True, ~hidden)] = shown
        record_rad = record_rad + turns_rad[purest].clip(-np.pi, np.pi)
        # A product that is far below the noise is not worth the time to draw it.
        products = fitted[:, 1 + driven :]
        products *= np.abs(products) > usual[:, None] / 4
    rad = (orders @ record_rad / length)[None]
    return Tones(length, fitted[:, 0].real, rad, fitted[:, 1:], hidden)


def _step(
    values: Floats, is_kept: Mask, times: Floats, rad: Floats, orders: Ints
) -> tuple[Complexes, Floats, Floats]:
    """Take one Gauss-Newton step, with time counted in whole records.

    Returns each row's offset and amplitudes, the change of its frequencies, and its errors' sizes.
    """
    phasors = powers_of(np.exp(1j * np.outer(times, rad)), orders).T
    phasors = np.vstack([phasors, phasors[: len(rad)] * times])
    basis = np.vstack([np.ones(len(times)), 2 * phasors.real, -2 * phasors.imag])
    weighted = basis * is_kept[:, None, :]
    # The ridge shares out what products that coincide leave undecided.
    gram = weighted @ basis.T + 1e-9 * np.eye(len(basis))
    solved = np.linalg.solve(gram, weighted @ values[:, :, None])[:, :, 0]
    parts = solved[:, 1 : 1 + len(phasors)] + 1j * solved[:, 1 + len(phasors) :]
    turns_rad = (parts[:, len(orders) :] / (parts[:, : len(rad)] + 1e-30)).imag
    fitted = np.column_stack([solved[:, 0], parts[:, : len(orders)]])
    return fitted, turns_rad, np.abs(values - solved @ basis)


def powers_of(turns: Complexes, orders: Ints) -> Complexes:
    """Return exp(j · orders · phases) from exp(j · phases), with no further exponentials."""
    products = np.ones((len(orders), len(turns)), dtype=complex)
    for turn, own_orders in zip(turns.T, orders.T, strict=True):
        powers = {1: turn, -1: turn.conj()}
        for power in range(2, own_orders.max() + 1):
            powers[power] = powers[power - 1] * turn
        for product, order in zip(products, own_orders, strict=True):
            if order:
                product *= powers[order]
    return products.T
