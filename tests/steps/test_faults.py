"""Each fault of a board fails, over the wire, in the step and channel where it should."""

import re

import numpy as np
import pytest

from tests.signals import butterworth
from tests.workspace import FIXTURE, SEQUENCE, Workspace, failures, values

# The fault, a measurement that must fail, and how its cause must begin.
FAULTS = [
    ("ch2 part C3 2.0", "pulse window_ratio", "stage at 6.0 kHz, Q 0.71: frequency"),
    ("ch3 part R2 0.5", "pulse window_ratio", ""),
    ("ch7 part C5 1.2", "pulse pole_ratio", "stage at 6.0 kHz, Q 1.9: frequency"),
    ("ch0 part C2 open", "pulse window_ratio", ""),
    ("ch1 part R1 open", "pulse window_ratio", "dead"),
    ("ch4 part R3 short", "pulse window_ratio", ""),
    ("ch5 part C4 short", "pulse window_ratio", "dead"),
    ("ch1 gain 1.03", "dc gain_error_pct", "gain"),
    ("ch6 offset 0.03", "dc offset_lsb", "offset"),
    ("ch4 stuck-bit 0 1", "histogram stuck_bits", "stuck bit 0"),
    ("ch2 crossed-bits 0 1", "histogram reversal_lsb", "crossed bits 0, 1"),
    ("ch5 missing-code 33", "histogram missing_codes", "missing code 33"),
    ("ch3 noise 1.5", "sine sinad_db", "noisy"),
    ("ch3 noise 1.2", "dc idle_noise_rms", "noisy"),
    ("ch6 dead", "sine sinad_db", "dead"),
    ("ch7 inverted", "pulse skew_s", "inverted"),
    ("ch0 swapped ch5", "crosstalk own_gain_db", "swapped"),
    ("ch0 crosstalk ch1 -60", "crosstalk crosstalk_db", "crosstalk"),
    ("ch3 distortion -60", "two-tone imd3_dbc", "distortion"),
    ("ch2 spikes 0.005", "pulse spikes", ""),
    ("ch4 delay 20e-6", "pulse skew_s", "skew"),
    ("ch5 clipped 1.6", "pulse window_ratio", "clipped"),
]


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    workspace = Workspace(tmp_path_factory.mktemp("faults"))
    workspace.give_faults({fault: [fault] for fault, _, _ in FAULTS})
    outcome = workspace.run("GOOD-1", "GOOD-2", *(fault for fault, _, _ in FAULTS))
    assert outcome.status == 1
    return {run["serial"]: run for run in outcome.json}


def test_good_boards_pass_on_every_measurement_within_three_seconds_of_signal(runs):
    for run in (runs["GOOD-1"], runs["GOOD-2"]):
        # The window judges the stages together, by `pole_ratio`.
        own = [m for m in run["measurements"] if not re.search(r"uncertainty|^stage\d", m["name"])]
        assert {run["verdict"], *(each["verdict"] for each in own)} == {"PASS"}
    assert max(run["signal_s"] for run in runs.values()) <= 3


def test_a_good_board_reads_as_theory_says(runs):
    # 0.4 LSB of noise and 0.29 of quantisation under 1933 LSB of sine: 68.9 dB.
    assert values(runs["GOOD-1"], "sine", "snr_db") == pytest.approx([68.9] * 8, abs=0.8)
    # A sixth-order Butterworth filter overshoots by 14.3 %.
    assert values(runs["GOOD-1"], "pulse", "overshoot_pct") == pytest.approx([14.3] * 8, abs=3)


@pytest.mark.parametrize(("fault", "measurement", "cause"), FAULTS)
def test_a_fault_fails_where_it_should(runs, fault, measurement, cause):
    run, channel = runs[fault], fault.split()[0]
    step, name = measurement.split()
    assert run["verdict"] == "FAIL"
    assert (step, channel, name) in failures(run)
    faulty = {channel, "ch5"} if "swapped" in fault else {channel}
    assert {failed for _, failed, _ in failures(run)} == faulty
    assert cause in run["causes"][channel]


def test_faults_are_measured_at_their_size(runs):
    assert values(runs["ch1 gain 1.03"], "dc", "gain_error_pct")[1] == pytest.approx(3, abs=0.35)
    assert values(runs["ch6 offset 0.03"], "dc", "offset_lsb")[6] == pytest.approx(24.6, abs=3.1)
    crosstalk_db = values(runs["ch0 crosstalk ch1 -60"], "crosstalk", "crosstalk_db")[0]
    assert crosstalk_db == pytest.approx(-60, abs=0.6)
    assert values(runs["ch4 delay 20e-6"], "pulse", "skew_s")[4] == pytest.approx(20e-6, abs=3e-6)


def test_too_few_samples_prove_nothing(workspace):
    workspace.edit(SEQUENCE, "captures = 5", "captures = 1")
    workspace.edit(SEQUENCE, "samples = 24576", "samples = 16384")
    workspace.edit("limits/production.toml", "dnl_max_lsb = { high = 1.5 }", "")
    outcome = workspace.run("SN1")
    assert (outcome.status, outcome.json[0]["verdict"]) == (3, "ERROR")
    assert "Raise this step's captures" in outcome.json[0]["error"]


def test_a_code_that_is_empty_by_chance_scraps_no_board(workspace):
    # Code 421 of this board's ch5 is 0.98 LSB wide, yet three captures miss it.
    unlucky, bad = workspace.run("M1050", "BAD-CODE").json
    assert (unlucky["verdict"], bad["verdict"]) == ("PASS", "FAIL")


def test_a_ramp_with_dither_finds_a_missing_code(workspace):
    workspace.edit(SEQUENCE, "captures = 5", 'captures = 5\nstimulus = "ramp"\ndither_vpp = 0.02')
    (run,) = workspace.run("BAD-CODE").json
    assert values(run, "histogram", "missing_codes") == [0, 0, 0, 0, 0, 1, 0, 0]


def test_characterisation_measures_the_filter_and_catches_a_wrong_one(workspace):
    sequence = "sequences/characterize.toml"
    workspace.edit(sequence, "captures = 10", "captures = 3")
    workspace.give_faults(
        {"BAD": ["ch1 part C2 2.0", "ch2 part C2 open", "ch2 part C4 open", "ch2 part C6 open"]}
    )
    (run,) = workspace.station(
        "run", sequence, "--fixture", FIXTURE, "--serial", "BAD", "--json"
    ).json
    assert values(run, "response", "corner_hz")[3:] == pytest.approx([6000] * 5, rel=0.04)
    # Between the lowest pair of the square wave's odd harmonics and the highest in the pass band.
    harmonics_hz = 4000 / 11 * np.arange(1, 12, 2)
    phases = np.unwrap(np.angle(butterworth()(harmonics_hz)))
    spread_s = np.ptp(np.diff(phases) / np.diff(2 * np.pi * harmonics_hz))
    assert values(run, "response", "group_delay_spread_s")[3:] == pytest.approx(
        [spread_s] * 5, rel=0.3
    )
    assert {
        ("response", "ch1", "corner_hz"),
        ("response", "ch2", "alias_rejection_db"),
    } <= failures(run)
    assert {channel for _, channel, _ in failures(run)} == {"ch1", "ch2"}
    loud, quiet = (values(run, f"sine@1000Hz@{vpp}Vpp", "amplitude_dbfs")[0] for vpp in (4.5, 0.45))
    assert loud - quiet == pytest.approx(20, abs=0.02)


def test_counting_noise_fails_no_board_and_a_real_excess_does(workspace):
    limits = "limits/production.toml"
    workspace.edit(limits, "dnl_max_lsb = { high = 1.5 }", "dnl_max_lsb = { high = 0.4 }")
    workspace.edit(limits, "inl_max_lsb = { high = 2.0 }", "inl_max_lsb = { high = 1.5 }")
    workspace.give_faults({"BENT": ["ch1 distortion -50"]})
    good, bent = workspace.run("SN1", "BENT").json
    assert good["verdict"] == "ERROR"
    assert "counting noise" in good["error"]
    assert ("histogram", "ch1", "inl_max_lsb") in failures(bent)


def test_an_end_code_that_the_input_went_past_is_missing(workspace):
    workspace.give_faults({"ENDS": ["ch2 missing-code 2047", "ch3 missing-code -2048"]})
    (run,) = workspace.run("ENDS").json
    assert run["causes"] == {"ch2": "missing code 2047", "ch3": "missing code -2048"}
