"""A generator that is a little off, impure, late or wrongly loaded gives no wrong verdict."""

import re

import pytest

from tests.wire import ask
from tests.workspace import (
    CHECK,
    FIXTURE,
    LIMITS,
    RUN,
    SEQUENCE,
    Workspace,
    failures,
    values,
)

DC = {"test": "dc", "span_v": 4.0}
SINE = {"test": "sine", "frequency_hz": 1000, "amplitude_vpp": 4.0, "samples": 1024}
DC_LIMITS = "[dc]\ngain_error_pct = { low = -0.5, high = 0.5 }\n"
SINE_LIMITS = "[sine]\nsinad_db = { low = 60 }\n"


def test_a_meter_takes_the_generators_errors_out_of_every_step_and_the_window(workspace):
    (exact,) = workspace.run("SN1").json
    workspace.make_imperfect(generator_gain_error_pct=3.0, generator_offset_error_v=-0.03)
    run, later = workspace.add_meter().run("SN1", "SN2").json
    assert (run["verdict"], later["verdict"]) == ("PASS", "PASS")
    for step, name, tolerance in [
        ("dc", "gain_error_pct", 0.02),
        ("dc", "offset_lsb", 0.2),
        ("pulse", "high_level", 0.5),
        ("histogram", "gain_error_pct", 0.03),
    ]:
        assert values(run, step, name) == pytest.approx(values(exact, step, name), abs=tolerance)
    for each in (run, later):
        assert values(each, "generator", "generator_gain_error_pct") == pytest.approx([3], abs=1e-3)
        assert values(each, "generator", "generator_offset_error_v") == pytest.approx(
            [-0.03], abs=2e-5
        )
    assert "0 of 3 verdicts would change" in workspace.station("rejudge", "--limits", LIMITS).out


def test_without_a_meter_the_limits_that_are_too_tight_are_named(workspace):
    workspace.steps(DC, limits=DC_LIMITS + "offset_lsb = { low = -9, high = 9 }\n")
    workspace.make_imperfect(generator_gain_error_pct=1.0)
    said = workspace.station(*CHECK, "--files-only").out
    # 5 mV is 4.1 LSB, which the offset's limit has room for.
    assert "dc: the limit on gain_error_pct is tighter than the generator's accuracy" in said
    assert (
        "failed by less than the generator's accuracy"
        in workspace.station(*RUN, "--serial", "SN1").out
    )
    assert "accuracy" not in workspace.add_meter().station(*CHECK).out


def test_a_meter_finds_a_wrong_load_at_its_first_small_level(workspace):
    workspace.quick().add_meter().edit(FIXTURE, "[generator]", "[generator]\nload_ohm = 50")
    (run,) = workspace.run("SN1").json
    assert run["verdict"] == "ERROR"
    assert "reads 1 V for 0.5 V" in run["error"]


def test_a_meter_must_be_an_instrument_of_the_fixture(workspace):
    workspace.edit(FIXTURE, "[generator]", '[generator]\nmeter = "dvm"')
    outcome = workspace.run("SN1")
    assert outcome.status == 2
    assert "generator.meter" in outcome.err


@pytest.mark.parametrize("step", [SINE, DC, {"test": "histogram", "amplitude_vpp": 5.1}])
def test_a_missing_termination_stops_the_test_at_its_first_signal(workspace, outside_bench, step):
    workspace.steps(step, SINE | {"name": "later"}, limits="[later]\nsinad_db = { low = 60 }\n")
    workspace.edit(FIXTURE, "[generator]", "[generator]\nload_ohm = 50")
    (run,) = workspace.run("SN1").json
    assert (run["verdict"], run["step_durations_s"]) == ("ERROR", {})
    assert "load_ohm" in run["error"]
    assert ask(outside_bench.addresses["generator"], "OUTP1?") == "0"


def test_one_channel_with_twice_the_gain_is_the_boards_fault(workspace):
    workspace.quick().give_faults({"BAD": ["ch3 gain 2"]})
    assert failures(workspace.run("BAD").json[0]) == {("sine", "ch3", "sinad_db")}


def test_a_failure_that_the_generators_distortion_could_cause_is_an_error(tmp_path):
    workspace = Workspace(tmp_path, "audio").steps(
        SINE | {"settle_s": 0.0}, limits="[sine]\nsinad_db = { low = 95 }\n"
    )
    workspace.give_faults({"NOISY": ["ch0 noise 300"], "BENT": ["ch1 distortion -55"]})
    said = workspace.station(*CHECK, "--files-only").out
    assert "distortion of -75 dBc could fail the limit on sinad_db" in said
    good, noisy, bent = workspace.run("SN1", "NOISY", "BENT").json
    assert good["verdict"] == "ERROR"
    assert "generator's own distortion of -75 dBc" in good["error"]
    assert failures(noisy) == {("sine", "left", "sinad_db")}
    assert failures(bent) == {("sine", "right", "sinad_db")}


def test_so_is_an_inl_that_it_could_cause(workspace):
    workspace.steps(
        {"test": "histogram", "amplitude_vpp": 5.1, "captures": 2},
        limits="[histogram]\ninl_min_lsb = { low = -2 }\ninl_max_lsb = { high = 2 }\n",
    )
    workspace.make_imperfect(generator_thd_dbc=-50).edit(FIXTURE, "-100.0", "-50.0")
    workspace.give_faults({"BENT": ["ch1 distortion -30"]})
    good, bent = workspace.run("SN1", "BENT").json
    assert (good["verdict"], "generator's own distortion" in good["error"]) == ("ERROR", True)
    assert {channel for _, channel, _ in failures(bent)} == {"ch1"}


def test_an_output_that_comes_on_late_is_waited_for(workspace):
    workspace.quick().paced().make_imperfect(generator_on_delay_s=0.2)
    assert workspace.run("SN1").json[0]["verdict"] == "PASS"


@pytest.mark.parametrize(("step", "limits"), [(SINE, SINE_LIMITS), (DC, DC_LIMITS)])
@pytest.mark.slow
def test_check_measures_the_settling_that_a_step_needs(workspace, step, limits):
    workspace.steps(step, limits=limits).paced().make_imperfect(generator_settle_s=0.3)
    (run,) = workspace.run("SN1").json
    assert (run["verdict"], "Raise the step's settle_s" in run["error"]) == ("ERROR", True)
    checked = workspace.station(*CHECK)
    assert checked.status == 3
    advised_s = float(re.search(r"Raise that to ([\d.]*\d)", checked.err)[1])
    assert advised_s >= 0.3
    workspace.append(SEQUENCE, f"settle_s = {advised_s}\n")
    assert workspace.run("SN1").json[0]["verdict"] == "PASS"


def test_check_measures_the_settling_of_the_relays(workspace):
    workspace.quick().paced().make_imperfect(relay_settle_s=0.2)
    workspace.edit(FIXTURE, "channels = 8", "channels = 2")
    workspace.edit(FIXTURE, ", 103, 104, 105, 106, 107, 108]", "]")
    workspace.edit(FIXTURE, "101:108", "101:102")
    workspace.write(FIXTURE, workspace.read(FIXTURE).split("BAD-CAP")[0])
    checked = workspace.station(*CHECK)
    assert float(re.search(r"channel action takes up to ([\d.]+) s", checked.err)[1]) >= 0.2
    workspace.edit(FIXTURE, "settle_s = 0.005", "settle_s = 0.25")
    assert workspace.station(*CHECK).status == 0


def test_the_meter_is_read_again_once_its_reading_is_old(workspace, monkeypatch):
    workspace.quick().add_meter()
    first, second = workspace.run("SN1", "SN2").json
    assert second["signal_s"] < 0.1 < first["signal_s"]
    monkeypatch.setattr("station.bench.generator_error._VALID_S", 0)
    assert all(run["signal_s"] > 0.1 for run in workspace.run("SN3", "SN4").json)


def test_the_meters_levels_leave_no_tail_in_an_ac_coupled_board(tmp_path):
    workspace = Workspace(tmp_path, "audio").paced().add_meter()
    workspace.steps(SINE, limits="[sine]\nsnr_db = { low = 70 }\n")
    assert workspace.run("SN1").json[0]["verdict"] == "PASS"


def test_a_board_that_refuses_to_lower_its_gain_fails_though_the_test_is_stopped(tmp_path):
    workspace = Workspace(tmp_path, "daq").steps(
        {"test": "command", "name": "high", "send": "gain 8", "expect": "ok"},
        {"test": "command", "name": "low", "send": "gain one", "expect": "ok"},
        SINE,
        limits=SINE_LIMITS,
    )
    (run,) = workspace.run("SN1").json
    assert (run["verdict"], failures(run)) == ("FAIL", {("low", "board", "reply")})
    assert "the test was stopped" in run["warnings"][0]


@pytest.mark.parametrize(("board", "span_v"), [("mcu", 2.0), ("daq", 8.0)])
def test_the_generators_errors_cancel_between_channels_of_any_range(tmp_path, board, span_v):
    workspace = Workspace(tmp_path, board)
    workspace.write(FIXTURE, workspace.read(FIXTURE).replace('meter = "dmm"', ""))
    limits = "[dc]\ngain_mismatch_pct = { high = 2 }\n"
    workspace.steps(DC | {"span_v": span_v, "compare_channels": True}, limits=limits)
    (exact,) = workspace.run("SN1").json
    workspace.make_imperfect(generator_gain_error_pct=2.0, generator_offset_error_v=0.02)
    (run,) = workspace.run("SN1").json
    for moved, kept, tolerance in [
        ("offset_lsb", "offset_mismatch_lsb", 1.5),
        ("gain_error_pct", "gain_mismatch_pct", 0.1),
    ]:
        assert min(values(run, "dc", moved)) > max(values(exact, "dc", moved)) + 10 * tolerance
        assert values(run, "dc", kept) == pytest.approx(values(exact, "dc", kept), abs=tolerance)


@pytest.mark.parametrize("fault", ["offset 0.04", "gain 1.02", "dead"])
def test_a_channel_that_differs_from_two_others_fails_alone(tmp_path, fault):
    limits = "[dc]\noffset_mismatch_lsb = { high = 20 }\ngain_mismatch_pct = { high = 1 }\n"
    workspace = Workspace(tmp_path, "mcu")
    workspace.steps(DC | {"span_v": 2.0, "compare_channels": True}, limits=limits)
    workspace.give_faults({"BAD": [f"ch1 {fault}"]})
    good, bad = workspace.run("GOOD", "BAD").json
    assert (good["verdict"], bad["verdict"], list(bad["causes"])) == ("PASS", "FAIL", ["ch1"])


def test_two_channels_are_too_few_to_compare(workspace):
    workspace.steps(DC | {"channels": ["ch0", "ch1"], "compare_channels": True})
    outcome = workspace.run("SN1")
    assert (outcome.status, "needs 3 channels or more" in outcome.err) == (2, True)
