"""Old, lost and damaged samples are an ERROR, and glitches are counted in every step."""

import pytest

from tests.workspace import LIMITS, Workspace, failures, measurement

SINE = {"test": "sine", "frequency_hz": 1000, "amplitude_vpp": 3.0, "samples": 2048, "settle_s": 0}
STEPS = [SINE, SINE | {"name": "again"}, SINE | {"name": "higher", "frequency_hz": 3000}]
# The fault, and what the error must say.
BUFFER_FAULTS = {
    "board frozen": "repeated samples of an earlier capture",
    "board lagging": "repeated samples of the test before",
    "board stale-start 200": "repeated samples of an earlier capture",
    "board stale-start 12": "first samples of a capture",
    "board loses-samples 1e-3": "samples",
    "board repeats-samples 1e-3": "samples",
    "board spoils-first-try": "after 2 retries",
}


@pytest.mark.parametrize("board", ["reference", "mcu", "audio", "daq"])
@pytest.mark.slow
def test_a_fault_of_the_buffer_or_the_link_is_no_verdict(tmp_path, board):
    workspace = Workspace(tmp_path, board).steps(*STEPS, limits="[sine]\nsinad_db = { low = 48 }\n")
    workspace.give_faults({fault: [fault] for fault in BUFFER_FAULTS})
    serials = [serial for fault in BUFFER_FAULTS for serial in (f"before {fault}", fault)]
    runs = {run["serial"]: run for run in workspace.run(*serials).json}
    for fault, words in BUFFER_FAULTS.items():
        assert (runs[f"before {fault}"]["verdict"], runs[fault]["verdict"]) == ("PASS", "ERROR")
        assert words in runs[fault]["error"], fault


def test_samples_that_lag_by_a_capture_are_noticed_with_no_board_before(workspace):
    workspace.steps(SINE, STEPS[2], limits="[sine]\nsinad_db = { low = 48 }\n")
    workspace.give_faults({"LAG": ["board lagging"]})
    assert workspace.run("LAG").json[0]["verdict"] == "ERROR"


@pytest.mark.slow
def test_the_shipped_limits_fail_five_glitches_a_second(workspace):
    serials = [f"GLITCH-{number}" for number in range(4)]
    workspace.give_faults({serial: ["ch3 glitches 5"] for serial in serials})
    for run in workspace.run(*serials).json:
        assert ("histogram", "ch3", "glitches") in failures(run)
        assert {channel for _, channel, _ in failures(run)} == {"ch3"}


def test_glitches_are_counted_at_their_rate_and_named_even_with_no_limit(workspace):
    workspace.steps(SINE | {"samples": 48800}, limits="[sine]\namplitude_dbfs = { low = -5 }\n")
    workspace.give_faults({"GLITCHY": ["ch3 glitches 100"]})
    (run,) = workspace.run("GLITCHY").json
    assert run["verdict"] == "PASS"
    assert measurement(run, "sine", "glitches", "ch3")["value"] == pytest.approx(100, abs=35)
    assert "sine ch3: it has glitches, which no limit judges" in " ".join(run["warnings"])
    workspace.append(LIMITS, "glitches = { high = 0 }\n")
    assert workspace.run("GLITCHY").json[0]["causes"] == {"ch3": "glitches"}


def test_an_inverted_channel_of_an_ac_coupled_board_is_the_one_blamed(tmp_path):
    workspace = Workspace(tmp_path, "audio").paced()
    workspace.steps({"test": "dc", "span_v": 0.02}, limits="[dc]\nidle_noise_rms = { high = 70 }\n")
    workspace.give_faults({"LEFT": ["ch0 inverted"]})
    (run,) = workspace.run("LEFT").json
    assert (failures(run), run["causes"]) == ({("dc", "left", "polarity")}, {"left": "inverted"})


def test_polarity_is_not_judged_unless_the_fixture_gives_it(workspace):
    workspace.steps({"test": "dc", "span_v": 4}, limits="[dc]\nidle_noise_rms = { high = 1 }\n")
    workspace.give_faults({"BY-DESIGN": ["ch0 inverted"]})
    assert workspace.run("BY-DESIGN").json[0]["verdict"] == "PASS"


def test_a_clipped_level_gives_no_gain(workspace):
    workspace.steps({"test": "dc", "span_v": 4}, limits="[dc]\ngain_error_pct = { low = -9 }\n")
    workspace.give_faults({"HIGH": ["ch0 offset 0.6"]})
    assert (
        "clipped"
        in measurement(workspace.run("HIGH").json[0], "dc", "gain_error_pct", "ch0")["note"]
    )


def test_a_doubt_that_had_no_limit_is_remembered_when_one_is_added(workspace):
    histogram = {"test": "histogram", "amplitude_vpp": 5.1, "samples": 8192, "captures": 1}
    workspace.steps(histogram, limits="[histogram]\nstuck_bits = { high = 0 }\n")
    assert workspace.run("SN1").json[0]["verdict"] == "PASS"
    workspace.append(LIMITS, "dnl_min_lsb = { low = -0.9 }\n")
    assert "ERROR" in workspace.station("rejudge", "--limits", LIMITS).out
