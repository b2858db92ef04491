"""Any order of scans and clicks, with no browser and no bench."""

import re
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from station.sequencer.plan import read_plan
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
