"""The steps for boards with units of their own, against the virtual boards' design values."""

import math

import pytest

from station.bench.site_bench import SiteBench
from tests.steps.slow_boards import over_modbus, with_board
from tests.workspace import CHECK, FIXTURE, failures, measurement, values

pytestmark = pytest.mark.usefixtures("quick_bench")

BARE_CHECK = ("check", "--fixture", FIXTURE)
TONE = {"frequency_hz": 20, "samples": 128, "settle_s": 0}
REJECTION = {"test": "rejection", "mode": "common", "amplitude_vpp": 0.3} | TONE
IMPEDANCE = {"test": "impedance", "amplitude_vpp": 5} | TONE
MODE_LIMITS = {
    "rejection": "[rejection]\nrejection_db = { low = 95 }\n",
    "impedance": "[impedance]\ninput_ohm = { low = 3e8 }\n",
}


def test_one_polled_sample_a_level_shows_a_shunts_gain_against_the_meter(workspace):
    over_modbus(with_board(workspace, "industrial", SHUNT=["ch1 part R2 1.004"])).add_meter()
    workspace.make_imperfect(generator_gain_error_pct=1, generator_offset_error_v=0.02)
    step = {"test": "levels", "levels": [4, 12, 20], "samples": 1, "channels": ["ch0", "ch1"]}
    limits = "[levels]\nerror_pct_span = { high = 0.2 }\nzero_error = { low = -0.02, high = 0.02 }"
    limits += "\ngain_error_pct = { low = -0.2, high = 0.2 }"
    (run,) = workspace.steps(step, limits=limits).run("SHUNT").json
    # A good shunt and amplifier are within 0.15 % together.
    assert values(run, "levels", "gain_error_pct") == pytest.approx([0, 0.4], abs=0.15)
    assert measurement(run, "levels", "zero_error", "ch1")["unit"] == "mA"
    assert (list(run["causes"]), run["causes"]["ch1"][:5]) == (["ch1"], "gain ")


def test_drift_and_popcorn_fail_by_their_own_names_and_are_not_noise(workspace):
    with_board(workspace, "load-cell", WARM=["ch0 drift 30"], POP=["ch0 popcorn 2e-6 0.2"])
    # The design has 50 nV of white noise, and warms up by 200 nV in 20 s.
    limits = "[noise]\nnoise_rms = { low = 3e-5, high = 1e-4 }\njumps = { high = 0 }\n"
    limits += "drift_per_s = { low = -5e-5, high = 5e-5 }"
    workspace.steps({"test": "noise", "samples": 128}, limits=limits)
    good, warm, popping = workspace.run("GOOD", "WARM", "POP").json
    assert good["verdict"] == "PASS"
    assert failures(warm) == {("noise", "ch0", "drift_per_s")}
    assert failures(popping) == {("noise", "ch0", "jumps")}


def test_polled_readings_prove_nothing_of_hum(workspace):
    over_modbus(with_board(workspace, "industrial"))
    step = {"test": "noise", "samples": 16, "channels": ["ch0"]}
    (run,) = workspace.steps(step, limits="[noise]\nhum_rms = { high = 1 }").run("A").json
    assert run["verdict"] == "ERROR"
    assert "polled" in run["error"]


def test_a_legs_missing_capacitor_and_a_leak_measure_as_the_circuit_says(workspace):
    faults = ["ch1 part C1 open", "ch2 part R3 0.01", "ch2 part R4 0.01"]
    with_board(workspace, "biopotential", BAD=faults)
    workspace.steps(REJECTION, IMPEDANCE, limits="".join(MODE_LIMITS.values()))
    (run,) = workspace.run("BAD").json
    # The coherent tone has 11 cycles.
    unbalance = 2 * math.pi * (11 * 250 / 128) * 4.99e3 * 100e-12
    assert values(run, "rejection", "rejection_db")[1] == pytest.approx(
        -20 * math.log10(unbalance), abs=1
    )
    assert values(run, "impedance", "input_ohm")[2] == pytest.approx(1e7, rel=0.05)
    assert {channel for _, channel, _ in failures(run)} == {"ch1", "ch2"}


@pytest.mark.parametrize("step", [REJECTION, IMPEDANCE], ids=lambda step: step["test"])
@pytest.mark.parametrize("stuck", [("CLOS", "OPEN"), ("OPEN", "CLOS")], ids=["open", "closed"])
def test_a_relay_that_sticks_passes_no_board(workspace, step, stuck):
    relay = 302 if step is REJECTION else 303
    with_board(workspace, "biopotential").edit(FIXTURE, *(f"{each} (@{relay})" for each in stuck))
    (run,) = workspace.steps(step, limits=MODE_LIMITS[step["test"]]).run("A").json
    assert run["verdict"] == "ERROR"


def test_a_mode_that_cuts_the_signal_is_not_perfect_rejection(workspace):
    with_board(workspace, "biopotential")
    expecting, limits = REJECTION | {"expect_tone": True}, MODE_LIMITS["rejection"]
    assert workspace.steps(expecting, limits=limits).run("A").status == 0
    workspace.edit(FIXTURE, "CLOS (@302)", "CLOS (@301,302)")
    workspace.edit(FIXTURE, "OPEN (@302)", "OPEN (@301,302)")
    (run,) = workspace.run("A").json
    assert (run["verdict"], "its switch may cut it" in run["error"]) == ("ERROR", True)
    (run,) = workspace.steps(REJECTION, limits=limits).run("A").json
    assert any("expect_tone" in each for each in run["warnings"])


@pytest.mark.parametrize(("low_db", "verdict"), [(60, "PASS"), (95, "ERROR")])
def test_rejection_under_the_noise_is_only_a_bound(workspace, low_db, verdict):
    # A peak of 1.5 mV is 3 nV at 110 dB, and the noise in its bin is 18 nV.
    step = REJECTION | {"amplitude_vpp": 0.003, "channels": ["ch0"]}
    limits = f"[rejection]\nrejection_db = {{ low = {low_db} }}"
    (run,) = with_board(workspace, "biopotential").steps(step, limits=limits).run("A").json
    assert run["verdict"] == verdict
    assert "or more" in measurement(run, "rejection", "rejection_db", "ch0")["note"]


def test_a_fixture_alone_shows_each_channel_in_its_unit_and_names_what_is_wrong(workspace):
    over_modbus(with_board(workspace, "industrial"))
    workspace.put("A", "ch1 gain 0.5", "ch2 dead")
    outcome = workspace.station(*BARE_CHECK)
    lines = {line.split(" reads ")[0][-3:]: line for line in outcome.out.splitlines()}
    # A twentieth and a fifth of 24 mA.
    assert lines["ch0"].startswith("ok  ch0 reads 1.")
    assert lines["ch0"].endswith("for 1.200 and 4.800 mA")
    assert lines["ch4"].endswith(" V")
    assert lines["ch1"].startswith("warning")
    assert "Its gain is 0.5" in lines["ch1"]
    assert (outcome.status, "no signal on ch2." in outcome.err) == (3, True)


def test_a_slow_board_is_checked_with_few_samples(workspace, monkeypatch):
    taken, take = [], SiteBench._take
    monkeypatch.setattr(SiteBench, "_take", lambda self, n: taken.append(n) or take(self, n))
    steps = {"test": "levels", "levels": [0, 15], "samples": 1}, {"test": "noise", "samples": 32}
    with_board(workspace, "load-cell").steps(*steps, limits="[noise]\nnoise_rms = { high = 1 }")
    assert workspace.station(*BARE_CHECK).status == 0
    assert sum(taken) <= 3 * 10
    taken.clear()
    assert workspace.station(*CHECK).status == 0
    assert sum(taken) <= 20 * 10
