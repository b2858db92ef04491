"""PASS means that this very board may ship. `shift.py` has the rule, and checks it throughout.

For many more shifts, on other seeds, run `python benchmarks/shifts.py`.
"""

import pytest

from tests.shipping import shown
from tests.shipping.front_ends import Page, Program, Terminal
from tests.shipping.machine import work_shifts
from tests.shipping.shift import Shift, UnfitBoardShownError
from tests.support import needs_pty

OLD_RULES = {"views": [shown.the_rules_of_0_2_0]}
FAULTS = {"A": (), "B": (), "C": (), "NOISY": ["noise"], "OLD": ["firmware"]}
# The order after which `calibrate` has cleared both channels.
CLEARED = 3
SEED = 1
OPERATORS = [Page, pytest.param(Terminal, marks=needs_pty)]


@pytest.mark.slow
def test_only_boards_that_are_fit_to_ship_are_shown_so():
    work_shifts(Program, shifts=6, steps=8, number=SEED)


@pytest.mark.slow
def test_the_same_shifts_fail_by_the_rules_of_0_2_0():
    with pytest.raises(UnfitBoardShownError):
        work_shifts(Program, shifts=6, steps=8, number=SEED, **OLD_RULES)


@pytest.mark.parametrize("front_end", OPERATORS)
@pytest.mark.slow
def test_the_operator_is_shown_the_same(front_end):
    work_shifts(front_end, shifts=1, steps=8, number=SEED)


@pytest.mark.parametrize("front_end", OPERATORS)
@pytest.mark.slow
def test_a_forgotten_swap_a_retest_in_place_and_a_real_kill(tmp_path, front_end):
    with Shift(tmp_path, front_end, FAULTS, sites=2) as shift:
        shift.change_test("final")
        shift.test("A", "NOISY")
        shift.scan(None, "NOISY")
        shift.scan("B")
        shift.scan("A")
        assert shift.boards["A"].excuses.is_clear
        shift.scan("A", kill_at=CLEARED)
        assert shift.line.constants["A"] == {0: (1, 0), 1: (1, 0)}


@pytest.mark.parametrize("seed", [2, 9], ids=["by its noise", "across a whole code"])
def test_a_board_is_known_again_though_a_new_calibration_moves_it(tmp_path, seed):
    with Shift(tmp_path, Program, {"A": (), "B": (), "N": ["noise"]}, seed=seed, views=()) as shift:
        shift.change_test("final", "loose")
        shift.test("N")
        for serial in "AB":
            shift.scan(serial)


def the_first_board_is_mislabelled(shift):
    shift.put("A")
    shift.scan("B")


def a_board_with_no_uid_is_left_in_and_then_first_calibrated(shift):
    shift.test("A")
    shift.change_test("final")
    shift.scan("B")


def a_board_with_no_uid_is_left_in_and_cleared_under_another_name(shift):
    shift.change_test("final")
    shift.test("A")
    shift.scan("B", abort_at=CLEARED)


@pytest.mark.parametrize(
    "story",
    [
        the_first_board_is_mislabelled,
        a_board_with_no_uid_is_left_in_and_then_first_calibrated,
        a_board_with_no_uid_is_left_in_and_cleared_under_another_name,
    ],
)
def test_what_the_station_cannot_know(tmp_path, story):
    """The manual states these limits, and the made-up shifts keep within them."""
    with Shift(tmp_path, Program, FAULTS) as shift, pytest.raises(UnfitBoardShownError):
        story(shift)
