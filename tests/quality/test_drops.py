import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from station.history.yields import Yield
from station.quality.drops import worst_stretch
from station.quality.factors import suspects
from tests.quality.made_up import run_of


def failing(boards, *places):
    failed = np.zeros(boards, bool)
    failed[np.r_[places]] = True
    return failed


@pytest.mark.parametrize(
    ("failed", "stretch"),
    [
        (failing(200, 20, slice(150, 197, 2)), slice(150, 200)),
        (failing(300, 10, slice(100, 131, 2), 290), slice(100, 131)),
        (failing(200, slice(3, 40, 2), 170), slice(0, 40)),
        (failing(200, slice(5, 200, 10)), None),
        (failing(200, 199), None),
        (failing(20, slice(20)), None),
        (failing(5000, slice(2000, 5000)), slice(2000, 5000)),
    ],
    ids=["fell", "recovered", "rose", "even", "one", "all", "thousands"],
)
def test_the_stretch_is_where_failures_crowd(failed, stretch):
    assert worst_stretch(failed) == stretch


def test_chance_is_seldom_called_a_fall():
    lots = np.random.default_rng(0).random((200, 200)) < 0.05
    assert sum(worst_stretch(lot) is not None for lot in lots) <= 0.05 * len(lots)


@given(st.lists(st.booleans(), max_size=60), st.integers(0, 30), st.integers(0, 30))
def test_a_stretch_is_always_worse_than_a_rest_that_exists(flags, passes, failures):
    failed = np.array([False] * passes + [True] * failures + flags, bool)
    if stretch := worst_stretch(failed):
        assert failed[stretch].mean() > np.delete(failed, stretch).mean()


def named(failed, **labels):
    runs = [
        run_of(str(n), **{key: label(n) for key, label in labels.items()})
        for n in range(len(failed))
    ]
    return suspects(runs, failed, worst_stretch(failed), np.zeros_like(failed))


def test_a_station_that_fails_more_is_named():
    (found,) = named(failing(200, slice(1, 200, 8)), station=lambda n: "AB"[n % 2])
    assert (found.factor, found.value) == ("station", "B")
    assert (found.affected, found.others) == (Yield(75, 100), Yield(100, 100))


def test_the_file_that_changed_at_the_onset_is_named_and_not_the_late_shift():
    found = named(
        failing(200, slice(150, 200, 2)),
        operator=lambda n: "day" if n < 100 else "night",
        documents=lambda n: {"limits": "old" if n < 149 else "new"},
    )
    assert [(each.factor, each.value) for each in found] == [("limits file", "new")]


def test_one_of_several_stations_that_broke_part_way_is_named():
    found = named(failing(400, slice(301, 400, 2)), station=lambda n: "AB"[n % 2])
    assert [each.value for each in found] == ["B"]


def shifts(n):
    return ("Ann", "Bob")[n // 25 % 2]


def test_an_operator_who_is_worse_shift_after_shift_is_named():
    failed = np.array([shifts(n) == "Bob" and n % 4 == 0 for n in range(400)])
    assert [(each.factor, each.value) for each in named(failed, operator=shifts)] == [
        ("operator", "Bob")
    ]


@pytest.mark.parametrize("bad", [slice(25, 50), slice(25, 50, 5), slice(25, 100)])
def test_an_operator_is_not_named_for_a_stretch_of_time(bad):
    assert named(failing(400, bad), operator=shifts) == []


def test_an_operator_is_not_named_for_the_station_that_they_work_at():
    found = named(
        failing(200, slice(1, 200, 8)),
        station=lambda n: "AB"[n % 2],
        operator=lambda n: ("Ann", "Bob")[n % 2],
    )
    assert [each.factor for each in found] == ["station"]
