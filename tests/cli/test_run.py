import re
import sqlite3
from contextlib import closing

import pytest

from station.steps.sine import SineStep
from tests.wire import ask
from tests.workspace import CHECK, FIXTURE, LIMITS, RUN, SEQUENCE, failures, station

pytestmark = pytest.mark.system


def test_init_then_run_passes_in_real_time(tmp_path):
    assert station("init", tmp_path).status == 0
    outcome = station(*RUN, "--serial", "SN1", "--db", "boards.db", "--json", cwd=tmp_path)
    (run,) = outcome.json
    assert (outcome.status, run["verdict"], run["serial"], run["virtual"]) == (
        0,
        "PASS",
        "SN1",
        True,
    )
    assert run["signal_s"] <= min(3, run["duration_s"])
    assert re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z", run["started_at"])
    keys = {"step", "channel", "name", "value", "unit", "low", "high", "verdict"}
    assert all(keys <= each.keys() for each in run["measurements"])
    assert station("results", "--json", cwd=tmp_path).json == [run]


def test_init_overwrites_nobodys_changes(workspace):
    edited = workspace.read(FIXTURE)
    assert station("init", workspace.folder).status == 2
    assert workspace.read(FIXTURE) == edited


def test_a_failure_says_what_and_by_how_much(workspace):
    workspace.quick().give_faults({"N": ["ch3 noise 3.0"]})
    outcome = workspace.station(*RUN, "--serial", "N")
    assert outcome.status == 1
    assert outcome.out.startswith("FAIL  N")
    found = re.search(
        r"ch3.*\n.*sinad_db: (\S+) dB, (\S+) dB below the limit of 66 dB", outcome.out
    )
    assert float(found[1]) + float(found[2]) == pytest.approx(66, abs=0.06)
    assert "\x1b" not in outcome.out


def test_a_channel_can_have_its_own_limit(workspace):
    workspace.quick().write(
        LIMITS,
        "[sine]\nsinad_db = { low = 66, high = 80 }\n"
        "[sine.channels.ch1]\nsinad_db = { low = 75 }\n"
        "[sine.channels.ch2]\nsinad_db = { marginal_low = 75 }\n",
    )
    (run,) = workspace.run("SN1").json
    assert failures(run) == {("sine", "ch1", "sinad_db")}
    judged = [each for each in run["measurements"] if each["name"] == "sinad_db"]
    assert [(each["low"], each["high"], each["marginal"]) for each in judged[:3]] == [
        (66, 80, False),
        (75, 80, False),
        (66, 80, True),
    ]


def test_serials_come_from_flags_a_file_or_scans(workspace):
    workspace.quick().write("serials.txt", "002\r\nLOT7/0042\r\n")
    batch = workspace.run(
        "001", options=["--serials", "serials.txt", "--lot", "L", "--operator", "O"]
    )
    assert [(run["serial"], run["lot"], run["operator"]) for run in batch.json] == [
        (serial, "L", "O") for serial in ("001", "002", "LOT7/0042")
    ]
    scanned = workspace.station(*RUN, "--json", stdin="003\r\n\n004\nquit\n005\n")
    assert [run["serial"] for run in scanned.json] == ["003", "004"]
    assert "blank" in scanned.err


def test_the_mark_of_an_empty_site_is_never_a_board(workspace):
    outcome = workspace.quick().run("-")
    assert (outcome.status, "empty site" in outcome.err) == (2, True)


def test_testing_no_board_is_not_success(workspace):
    assert workspace.quick().station(*RUN).status == 2


def test_one_bad_serial_refuses_the_whole_batch(workspace):
    workspace.edit(FIXTURE, "[board]", "serial_pattern = 'SN\\d+'\n[board]")
    outcome = workspace.run("SN1", "X2")
    assert (outcome.status, outcome.out) == (2, "")


def test_a_retest_adds_a_run_and_files_are_stored_once(workspace):
    workspace.quick()
    (first,) = workspace.run("SN1").json
    workspace.edit(LIMITS, "66.0", "75.0")
    (second,) = workspace.run("SN1").json
    assert workspace.station("results", "--serial", "SN1", "--json").json == [first, second]
    assert (first["verdict"], second["verdict"]) == ("PASS", "FAIL")
    with closing(sqlite3.connect(workspace.folder / "boards.db")) as database:
        texts = dict(database.execute("SELECT sha256, text FROM documents"))
    assert len(texts) == 4
    assert texts[second["documents"]["limits"]] == workspace.read(LIMITS)
    assert "33511B" in first["instruments"]["generator"]


@pytest.mark.parametrize("link", ["serial", "socket", "visa"])
def test_the_board_works_over_each_link(workspace, link):
    workspace.quick().edit(FIXTURE, "seed = 0", f"link = '{link}'")
    assert workspace.run("SN1", "SN2").status == 0


def test_stop_on_failure_skips_the_later_steps(workspace):
    (run,) = workspace.run("BAD-CAP", options=["--stop-on-failure"]).json
    assert run["verdict"] == "FAIL"
    assert {each["step"] for each in run["measurements"]} == {"pulse"}


def test_the_output_is_off_after_a_pass(workspace, outside_bench):
    (run,) = workspace.quick().run("SN1").json
    assert (run["verdict"], run["virtual"]) == ("PASS", False)
    assert ask(outside_bench.addresses["generator"], "OUTP1?") == "0"


def test_a_crash_in_a_step_is_an_error_with_the_earlier_steps_kept(
    workspace, outside_bench, monkeypatch
):
    def crash(self, station_bench, limits):
        with station_bench.driving_only(2):
            station_bench.acquire(self.stimuli(station_bench.fixture.board)[0], 64, 0)
            raise ZeroDivisionError("in a step")

    monkeypatch.setattr(SineStep, "run", crash)
    outcome = workspace.run("SN1")
    (run,) = outcome.json
    assert (outcome.status, run["verdict"]) == (3, "ERROR")
    assert {each["step"] for each in run["measurements"]} == {"pulse", "dc"}
    assert ask(outside_bench.addresses["generator"], "OUTP1?") == "0"
    assert ask(outside_bench.addresses["switch"], "ROUT:CLOS? (@101,108)") == "1,1"


def test_an_unplugged_generator_cable_is_not_the_boards_fault(workspace, outside_bench):
    workspace.quick().edit(FIXTURE, "ROUT:CLOS (@101:108)", "ROUT:OPEN (@101:108)")
    outcome = workspace.run("A", "B", "C", "D", "E")
    assert outcome.status == 3
    assert [run["verdict"] for run in outcome.json] == ["ERROR"] * 3
    assert "cable" in outcome.json[0]["error"]
    assert "2 not tested" in outcome.err


def test_check_proves_the_bench_and_names_a_silent_channel(workspace, outside_bench):
    assert workspace.station(*CHECK).status == 0
    outside_bench.load_board("X", ["ch6 dead"])
    outcome = workspace.station(*CHECK)
    assert outcome.status == 3
    assert "no signal on ch6" in outcome.err
    assert ask(outside_bench.addresses["generator"], "OUTP1?") == "0"


def test_what_the_generator_cannot_do_is_refused_before_a_board(workspace):
    workspace.edit(SEQUENCE, "samples = 1024", "edge_s = 5e-6")
    outcome = workspace.run("SN1", options=["--golden"])
    assert (outcome.status, outcome.out) == (2, "")
    assert "edge of 5e-06 s" in outcome.err
