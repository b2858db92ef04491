"""Limits that are learned from one reel of parts, and what happens when the reel changes."""

import math

import numpy as np
import pytest

from station.errors import InputError
from station.golden.front_end import FrontEnd
from station.learning.limits import screen_runs
from station.other_reels import Filter
from tests.quality.populations import DC, SINE, learned, normal, plan_of, runs_of
from tests.workspace import FIXTURE, SEQUENCE

TOLERANCE = "tolerance_pct = { resistors = 1, capacitors = 10, gain = 1 }"
# From one end of each tolerance to the other.
GAIN, TIME_CONSTANT = 1.01 / 0.99, 1.01 / 0.99 * 1.1 / 0.9
ONE_POLE_AT_THE_TONE = dict.fromkeys(
    ["ch0", "ch1"], Filter(FrontEnd(np.array([1e-9, math.log(10)]), 1, 31), 100.0, 0.001)
)


def tone(*means_dbfs):
    values = np.concatenate([normal(mean, 0.01, boards=10) for mean in means_dbfs])
    return runs_of(sine={"amplitude_dbfs": values})


def limit_of(proposal, name):
    (found,) = [each.limit for each in proposal.limits if each.name == name]
    return found


def test_a_gain_gets_room_from_one_end_of_its_tolerance_to_the_other():
    runs = runs_of(dc={"gain_error_pct": normal(-0.9, 0.01), "offset_lsb": normal(0, 0.1)})
    plain, wide = (learned(plan_of(DC, board=line), runs) for line in ("", TOLERANCE))
    assert limit_of(wide, "gain_error_pct").high == pytest.approx(-0.9 + 100 * (GAIN - 1), abs=0.2)
    assert limit_of(wide, "offset_lsb") == limit_of(plain, "offset_lsb")
    assert any("only for these reels" in each for each in plain.warnings)
    assert not wide.warnings


def test_a_tone_at_the_corner_gets_the_room_that_its_pole_needs():
    proposal = learned(plan_of(SINE, board=TOLERANCE), tone(-9), filters=ONE_POLE_AT_THE_TONE)
    lowest_dbfs = -9 - 10 * math.log10((1 + TIME_CONSTANT**2) / 2) - 20 * math.log10(GAIN)
    assert lowest_dbfs - 0.3 < limit_of(proposal, "amplitude_dbfs").low < lowest_dbfs


@pytest.mark.parametrize("line", ["", TOLERANCE])
def test_two_clusters_are_refused_unless_parts_within_tolerance_explain_them(line):
    plan = plan_of(SINE, board=line)
    assert not screen_runs(plan, tone(-9, -9.5, -8.6), filters=ONE_POLE_AT_THE_TONE).apart
    with pytest.raises(InputError, match="10 of 20 boards stand apart") as refusal:
        screen_runs(plan, tone(-9, -13.7), filters=ONE_POLE_AT_THE_TONE)
    for boards in (range(10), range(10, 20)):
        assert ", ".join(f"B{number}" for number in boards) + "." in str(refusal.value)


@pytest.mark.parametrize(
    ("table", "words"),
    [("{ resistors = 1 }", "capacitors"), ("{ resistors = 1, capacitors = 100 }", "capacitors")],
)
def test_a_tolerance_that_cannot_be_used_is_refused(table, words):
    with pytest.raises(InputError, match=words):
        plan_of(DC, board=f"tolerance_pct = {table}")


@pytest.mark.slow
def test_a_new_reel_is_suspected_and_its_boards_can_be_added(small, monkeypatch):
    monkeypatch.setattr("station.steps.histogram.HistogramStep.propose", lambda _surveyed: [])
    monkeypatch.setattr("station.steps.linearity.LinearityStep.propose", lambda _surveyed: [])
    monkeypatch.setattr("station.learning.page._page", lambda *_: "")

    def serials(letter, count):
        return [word for number in range(count) for word in ("--serial", f"{letter}{number}")]

    small.make_imperfect(reel=1)
    learning = small.station("learn", "--fixture", FIXTURE, "--out", "old", *serials("A", 8))
    assert "holds only for these reels" in learning.out
    old_limits = small.read("old/limits/production.toml")

    def tested(folder, letter, count):
        command = "run", f"{folder}/{SEQUENCE}", "--fixture", FIXTURE, "--lot", letter, "--json"
        return small.station(*command, *serials(letter, count)).json

    small.edit(FIXTURE, "reel = 1", "reel = 2")
    runs = tested("old", "B", 3)
    assert [each["verdict"] for each in runs] == ["FAIL"] * 3
    assert ["new reel" in " ".join(each["warnings"]) for each in runs] == [False, False, True]
    assert "Suspect a new reel of parts or the bench" in small.station("stats", "--lot", "B").out

    assert "overwrites nothing" in small.station("relearn", "old", "--lot", "B", "--out", "old").err
    added = small.station("relearn", "old", "--lot", "B", "--out", "new")
    assert "3 that failed would now pass" in added.out
    assert "filter amplitude_dbfs" in added.out
    assert small.read("old/limits/production.toml") == old_limits
    assert tested("new", "C", 1)[0]["verdict"] == "PASS"
