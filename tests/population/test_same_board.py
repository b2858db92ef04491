"""One board under two names, and boards that only look alike."""

import numpy as np
import pytest

from station.population.same_board import Trait, find_repeats, is_one_board, lack_spread


def board(values, trait="gain", noise=1e-5, jump=0.0):
    readings = (Trait(value, noise, 15e-6, 1e-3, jump, trait == "clock") for value in values)
    return {("step", trait): {f"ch{index}": each for index, each in enumerate(readings)}}


GAINS = np.array([1.1e-3, -0.7e-3, 0.2e-3, -1.6e-3])


def test_a_little_drift_is_allowed_but_one_changed_channel_is_another_board():
    assert is_one_board(board(GAINS), board(GAINS + 40e-6))
    many = np.tile(GAINS, 4)
    assert not is_one_board(board(many), board(many + np.eye(16)[0] * 300e-6))


def test_a_step_that_was_still_settling_hides_nothing():
    steady = board(GAINS, noise=1e-6)
    before, now = ({("bass", "gain"): board(GAINS + tail)["step", "gain"]} for tail in (0, 3e-4))
    assert is_one_board(before | steady, now | steady)


def test_a_jump_of_an_rc_clock_hides_nothing():
    before, now = (board(GAINS) | board([e], "clock", jump=60e-6) for e in (0.01, 0.0104))
    assert is_one_board(before, now)


@pytest.mark.parametrize(
    "thin",
    [
        board(GAINS[:1]),
        board(GAINS, noise=5e-4),
        board(GAINS / 100),
        board(0.01 + GAINS / 100),
        {(step, "gain"): board(GAINS[:1])["step", "gain"] for step in "abcdef"},
        {},
    ],
    ids=["one reading", "noisy", "trimmed", "trimmed, generator off", "one trait", "nothing"],
)
def test_even_exact_agreement_is_not_enough_if_the_evidence_is_thin(thin):
    assert not is_one_board(thin, thin)


@pytest.mark.parametrize("channels", [2, 3])
def test_normal_boards_are_rarely_taken_for_one(channels):
    pairs = np.random.default_rng(0).normal(0, 1e-3, (10_000, 2, channels)).tolist()
    assert sum(is_one_board(board(a, noise=2e-6), board(b, noise=2e-6)) for a, b in pairs) <= 5


def test_boards_that_are_more_alike_than_declared_are_judged_by_their_lot(rng):
    def reel(count):
        return [board(GAINS + each, noise=2e-6) for each in rng.normal(0, 4e-5, (count, 4))]

    pairs, lot = list(zip(reel(300), reel(300), strict=True)), reel(12)
    assert sum(is_one_board(*two) for two in pairs) > 200
    for others in (lot, [*lot[2:], board(GAINS - 1), board(GAINS + 1)]):
        assert sum(is_one_board(*two, others) for two in pairs) <= 3


def test_a_lot_of_usual_boards_hides_no_board_that_was_left_in(rng):
    lot = [board(each) for each in rng.normal(0, 1e-3, (12, 4))]
    assert is_one_board(board(GAINS), board(GAINS + 20e-6), lot)


@pytest.mark.parametrize("different", [1, 3, 10, 30])
def test_a_lot_is_worth_as_many_boards_as_it_has(rng, different):
    values = np.tile(rng.normal(0, 100, (different, 8)), (30 // different, 1))
    repeats = find_repeats(rng.normal(values), noise=np.ones(8), drift=0.0)
    assert repeats.worth_boards == pytest.approx(different, rel=0.05)
    assert repeats.lacks_spread == (different < 30)


def lot(rng, spread, noise, names=("gain", "offset")):
    return [
        {
            key: channels
            for name in names
            for key, channels in board(
                rng.normal(0, np.hypot(spread, noise), 2), name, noise
            ).items()
        }
        for _ in range(20)
    ]


def test_one_board_is_found_though_a_record_lacks_its_traits(rng):
    assert lack_spread([{}, *lot(rng, spread=0, noise=1e-5)])


@pytest.mark.parametrize(
    "boards",
    [(1e-3, 1e-5), (1e-5, 1e-6), (1e-3, 2e-3), (0, 1e-5, ["offset"]), (0, 1e-5, [])],
    ids=["usual", "calibrated to within their drift", "coarse", "one trait", "no traits"],
)
def test_a_lot_that_may_be_of_different_boards_is_not_refused(rng, boards):
    assert not lack_spread(lot(rng, *boards))
