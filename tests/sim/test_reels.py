"""Boards whose parts come from one reel of each."""

import numpy as np
import pytest

from station.sim import BenchOptions
from station.sim.design.boards import MCU
from station.sim.model.board import Board
from station.sim.model.draws import Reels


def capacitors(reels, boards):
    """Return C1 over its nominal value, by board and channel."""
    made = (Board(MCU, 0, f"SN{number}", 2, reels=reels) for number in range(boards))
    return np.array([[c.parts["C1"].capacitance_f / 10e-9 for c in b.channels] for b in made])


def test_a_reels_parts_gather_about_a_mean_that_lies_anywhere_within_tolerance():
    lots = np.array([capacitors(Reels(number, share=0.1), 3) for number in range(30)])
    assert np.abs(lots - 1).max() <= 0.05
    assert lots.std(axis=(1, 2), ddof=1).mean() == pytest.approx(0.1 * 0.05 / 3, rel=0.2)
    assert lots.mean(axis=(1, 2)).std() == pytest.approx(0.9 * 0.05 / 3**0.5, rel=0.25)


@pytest.mark.parametrize(("has_chips", "share"), [(False, 1), (True, 0.1)])
def test_offsets_gather_only_if_the_chips_do(has_chips, share):
    def offsets_v(reels):
        return [each.offset_v for each in Board(MCU, 0, "SN1", 8, reels=reels).channels]

    gathered = offsets_v(Reels(1, 0.1, has_chips))
    assert np.std(gathered) == pytest.approx(share * np.std(offsets_v(None)))


def test_a_reel_cannot_scatter_past_the_tolerance():
    with pytest.raises(ValueError, match="reel_spread_pct cannot be 120"):
        BenchOptions(reel=1, reel_spread_pct=120)
