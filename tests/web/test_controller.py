"""Any order of scans and clicks, with no browser and no bench."""

import re
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from station import Station
from station.sequencer.plan import read_plan
from station.web import tester
from station.web.choices import Choice
from station.web.controller import PageController
from station.web.views import render
from tests.workspace import FIXTURE, SEQUENCE, Workspace

_SERIALS = st.sampled_from(["A", "B", "C", "-", "wrong"])
_ACTS = st.one_of(
    st.tuples(st.just("scan"), _SERIALS),
    st.tuples(st.just("scan"), _SERIALS),
    st.tuples(st.just("stray"), st.sampled_from(["lot", "find"]), _SERIALS),
    st.tuples(st.sampled_from(["finish", "finish", "start", "clear", "dismiss", "reload"])),
    st.tuples(st.just("place"), _SERIALS, st.integers(0, 3)),
    st.tuples(st.just("use_site"), st.integers(0, 3), st.booleans()),
)


@pytest.fixture(scope="module", params=[1, 2])
def plan(request, tmp_path_factory):
    workspace = Workspace(tmp_path_factory.mktemp("page")).quick()
    workspace.make_imperfect(sites=request.param)
    workspace.edit(FIXTURE, "[board]", "serial_pattern = '[A-Z]'\n[board]")
    return read_plan(workspace.folder / SEQUENCE, workspace.folder / FIXTURE)


@settings(max_examples=120, derandomize=True, deadline=None)
@given(st.lists(_ACTS, max_size=14))
@pytest.mark.slow
def test_a_pass_stands_only_until_another_scan_and_no_scan_goes_unseen(plan, acts):
    shift_file = Path(plan.documents["fixture"].name).with_suffix(".json")
    shift_file.unlink(missing_ok=True)
    controller = PageController([Choice(lambda: plan, plan)], shift_file, None, "L1")
    scanned_since_start = set()
    for name, *arguments in acts:
        before = controller.display
        if name == "finish":
            if testing := [tile for tile in before.tiles if tile.state == "TESTING"]:
                controller.update_tiles([replace(tile, state="PASS") for tile in testing])
        elif name == "scan":
            controller.scan(*arguments, "", "L1")
        else:
            getattr(controller, name)(*arguments)
        display = controller.display
        html = render("board.html", display=display, choices=controller.choices)
        if name in ("scan", "stray") and arguments[-1] != "-":
            assert re.search(rf"[> ]{arguments[-1]}[< ]", html.partition("</header>")[2])
            scanned_since_start.add(arguments[-1])
        if display.is_testing and not before.is_testing:
            scanned_since_start = set()
        if "sign pass" in html:
            assert scanned_since_start <= {tile.serial for tile in display.tiles}
            assert not display.untested


@pytest.fixture
def two_fixtures(workspace):
    """A controller that has chosen a fixture of four sites, and can choose one of a single site."""
    workspace.quick().write("fixtures/one.toml", workspace.read(FIXTURE))
    workspace.make_imperfect(sites=4).write("sequences/one.toml", workspace.read(SEQUENCE))
    files = ((SEQUENCE, FIXTURE), ("sequences/one.toml", "fixtures/one.toml"))
    readers = (partial(read_plan, *(workspace.folder / name for name in each)) for each in files)
    choices = [Choice(read, read()) for read in readers]
    return PageController(choices, workspace.folder / "shift.json", None, None)


def test_skipped_sites_outlast_a_change_to_a_smaller_fixture(two_fixtures):
    controller = two_fixtures
    for site in (1, 3):
        controller.use_site(site, is_used=False)
    controller.choose("one")
    assert controller.display.next_site == 1
    controller.choose("production")
    for serial in "AB":
        controller.scan(serial, "", "")
    assert [tile.serial for tile in controller.display.tiles] == ["", "A", "", "B"]


def states(controller):
    return [f"{tile.state} {tile.serial}".strip() for tile in controller.display.tiles]


def finish_a_round(controller):
    for serial in "ABCD":
        controller.scan(serial)
    tiles = controller.display.tiles
    controller.update_tiles([replace(t, state="FAIL" if t.site == 3 else "PASS") for t in tiles])


def test_a_fail_stays_until_its_own_site_is_scanned(two_fixtures):
    finish_a_round(two_fixtures)
    for serial in ("E", "-"):
        two_fixtures.scan(serial)
    assert states(two_fixtures) == ["LOADED E", "EMPTY", "FAIL C", "PASS D"]
    assert two_fixtures.display.tiles[3].may_be_gone
    two_fixtures.clear()
    two_fixtures.reload()
    assert states(two_fixtures) == ["READY", "READY", "FAIL C", "PASS D"]


@pytest.mark.parametrize(
    ("site", "expected"),
    [
        (3, ["PASS A", "PASS B", "TESTING C", "PASS D"]),
        (1, ["LOADED C", "PASS B", "READY", "PASS D"]),
        (2, ["PASS A", "PASS B", "FAIL C", "PASS D"]),
    ],
)
def test_a_board_that_is_scanned_again_waits_to_be_placed(two_fixtures, site, expected):
    finish_a_round(two_fixtures)
    assert not two_fixtures.scan("C")
    two_fixtures.place("C", site)
    assert states(two_fixtures) == expected


@pytest.mark.parametrize("how", ["restart", "choose", "reload"])
def test_boards_that_are_dropped_are_named(two_fixtures, workspace, how):
    controller = two_fixtures
    for serial in "AB":
        controller.scan(serial)
    if how == "restart":
        controller = PageController(controller.choices, workspace.folder / "shift.json", None, None)
    else:
        getattr(controller, how)(*["one"] * (how == "choose"))
    assert controller.display.untested.text == "A, B"
    assert how == "choose" or not controller.scan("C")


def test_a_lot_label_is_no_board_unless_the_operator_says_so(two_fixtures):
    two_fixtures.set_label("lot", "1001")
    two_fixtures.stray("lot", "1001")
    assert not two_fixtures.display.untested
    assert not two_fixtures.scan("1001")
    two_fixtures.place("1001", 1)
    assert states(two_fixtures)[0] == "LOADED 1001"


def test_abort_counts_though_the_bench_is_not_yet_open(two_fixtures, workspace):
    @contextmanager
    def open_station(plan):
        if two_fixtures.display.is_testing:
            two_fixtures.abort()
            with Station.from_plan(plan, str(workspace.folder / "a.db")) as station:
                yield station
        else:
            yield Station.from_plan(plan, None)

    with tester.Tester(two_fixtures, open_station) as bench:
        two_fixtures.choose("one")
        for serial in "AB":
            two_fixtures.scan(serial)
            bench._test(two_fixtures.display)
            assert states(two_fixtures) == [{"A": "ABORTED A", "B": "PASS B"}[serial]]


def test_a_signal_that_comes_while_the_bench_is_changed_ends_the_station(two_fixtures):
    opened = []

    @contextmanager
    def open_station(plan):
        assert not opened, "the next bench was opened"
        opened.append(station := Station.from_plan(plan, None))
        yield station
        station.stop.signalled = True

    with tester.Tester(two_fixtures, open_station) as bench:
        two_fixtures.choose("one")
        two_fixtures.scan("A", "", "")
        with pytest.raises(KeyboardInterrupt):
            bench.work()
