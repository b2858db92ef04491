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

_SERIALS = st.sampled_from(["A", "B", "C", "wrong"])
_ACTS = st.one_of(
    st.tuples(st.just("scan"), _SERIALS),
    st.tuples(st.just("scan"), _SERIALS),
    st.tuples(st.just("stray"), st.sampled_from(["lot", "find"]), _SERIALS),
    st.tuples(st.sampled_from(["finish", "finish", "start", "clear", "dismiss", "reload"])),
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
        if name in ("scan", "stray"):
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
