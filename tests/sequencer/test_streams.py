"""Boards that stream, or send a fixed record, from the fixture to the verdict."""

import re

import pytest

from tests.bench_in_process import benches_in_process
from tests.steps.slow_boards import with_board
from tests.support import ROOT
from tests.workspace import FIXTURE, LIMITS, SEQUENCE, failures

MANUAL = (ROOT / "docs/daqs.md").read_text("utf-8")
LINES, PACKETS = re.findall(r'```toml\n(\[daq\]\ndriver = "stream".*?)```', MANUAL, re.DOTALL)
LEVELS_LIMITS = "[levels]\ngain_error_pct = { low = -1, high = 1 }\n"


@pytest.fixture(autouse=True)
def _in_process():
    with benches_in_process():
        yield


def streaming(workspace, kind, table, level, **faults):
    with_board(workspace, kind, **faults).edit(FIXTURE, 'daq = "scpi-board"\n', "")
    workspace.append(FIXTURE, re.sub("address = .*\n", "", table))
    step = {"test": "levels", "levels": [-level, level], "samples": 2, "settle_s": 0}
    return workspace.steps(step, limits=LEVELS_LIMITS)


@pytest.mark.parametrize(
    ("kind", "table", "level"),
    [("load-cell", LINES, 15), ("biopotential", PACKETS, 1e5)],
    ids=["lines", "packets"],
)
def test_no_level_is_read_from_a_backlog(workspace, kind, table, level):
    streaming(workspace, kind, table, level).make_imperfect(stream_backlog_s=1.5, stream_boot_s=1)
    (run,) = workspace.run("A").json
    assert (run["verdict"], run["retries"]) == ("PASS", [])


def test_a_wrong_rate_fails_the_board_with_only_levels_and_an_rc_clock_does_not(workspace):
    faults = {"FAST": ["board clock 8"], "SLOW": ["board clock 0.125"], "RC": ["board clock 1.03"]}
    fast, slow, rc = streaming(workspace, "load-cell", LINES, 15, **faults).run(*faults).json
    assert [run["verdict"] for run in (fast, slow, rc)] == ["FAIL", "FAIL", "PASS"]
    for run, factor in ((fast, 8), (slow, 0.125)):
        assert failures(run) == {("stream", "board", "clock_error_pct")}
        assert run["causes"]["board"].startswith("clock error")
        (error_pct,) = [each["value"] for each in run["measurements"]]
        assert 1 + error_pct / 100 == pytest.approx(factor, rel=0.04)
    assert "FAST" not in workspace.station("rejudge", "--limits", LIMITS).out


@pytest.mark.parametrize("facts", ["", "[board]\ninverting = false\n"])
def test_a_step_longer_than_the_record_is_refused_beforehand(workspace, facts):
    options = "identify = 'id'\nidentity = 'A'\ncapture = 'grab'\nframing = 'fixed'"
    table = f"[daq]\ndriver = 'custom'\n[daq.options]\n{options}\nrecord_samples = 512\n"
    workspace.quick().append(FIXTURE, table)
    workspace.append(SEQUENCE, facts)
    outcome = workspace.run("A")
    assert (outcome.status, outcome.out) == (2, "")
    assert "512" in outcome.err
