"""The linearity step, on virtual boards whose code edges are known."""

import numpy as np
import pytest

from tests.steps.histogram_bench import LinearityTrial
from tests.workspace import LIMITS, Workspace, values

NAMES = ("inl_min_lsb", "inl_max_lsb", "dnl_min_lsb", "dnl_max_lsb")


def within(lsb):
    return {"inl_min_lsb": {"low": -lsb}, "inl_max_lsb": {"high": lsb}}


@pytest.mark.parametrize(
    ("kind", "faults", "error_lsb"),
    [
        ("reference", (), 0.2),
        ("reference", ("board clock 1.05",), 0.2),
        ("mcu", (), 0.35),
        ("mcu", ("board clock 0.95",), 0.35),
        ("daq", (), 0.2),
        ("audio", (), 4),
    ],
)
def test_each_board_reads_as_it_was_built(kind, faults, error_lsb):
    trial = LinearityTrial(kind, *faults, limits=within(200 if kind == "audio" else 6))
    count = 2 if kind == "audio" else 4
    found = [trial.ch0[name].value for name in NAMES[:count]]
    assert found == pytest.approx(trial.true_extremes()[:count], abs=error_lsb)
    assert (trial.verdict, trial.run.warnings) == ("PASS", [])


def test_a_small_buffer_is_filled_several_times():
    trial = LinearityTrial("reference", board={"max_samples": 1000}, samples=7999)
    assert len(trial.captures) == 8
    assert (trial.signal_s - 0.01) * 48800 < 7999
    assert trial.ch0["inl_max_lsb"].value == pytest.approx(trial.true_extremes()[1], abs=0.2)


def test_a_wide_code_in_a_gap_between_the_inputs_still_fits():
    # These samples give code 1536, which is 9 LSB wide, no more hits than its neighbours.
    trial = LinearityTrial("mcu", serial="L47", amplitude_vpp=3.1, thd_dbc=-75, frequency_hz=100)
    assert trial.findings["ch0"].trace.facts["fits_model"]


def test_codes_beside_a_wide_one_are_not_lost_between_the_inputs():
    # This board's clock makes the first sine's period 109 samples, which steps over five codes.
    trial = LinearityTrial("mcu", serial="L7")
    found = trial.findings["ch0"].values["dnl_min_lsb"]
    assert found == pytest.approx(trial.true_extremes()[2], abs=0.3)


def test_a_clock_that_is_known_moves_the_sine_before_any_capture():
    # The sine has 41 cycles, so on this clock every hundredth sample has the same phase.
    class Known(LinearityTrial):
        clock_ratio = 41 * 100 / 4096

    nominal, tuned = (each("reference", samples=4096) for each in (LinearityTrial, Known))
    (sine,) = tuned.captures
    assert sine.frequency_hz == pytest.approx(Known.clock_ratio * nominal.captures[0].frequency_hz)


@pytest.mark.parametrize("error_ppm", [-10, 10, 30])
def test_boards_with_crystals_keep_one_sine_and_so_can_share_it(error_ppm):
    class Known(LinearityTrial):
        clock_ratio = 1 + error_ppm / 1e6

    (sine,) = Known("reference", samples=4096).captures
    assert sine.frequency_hz == pytest.approx(41 * 48800 / 4096, abs=1e-5)


def test_a_clock_that_locks_the_sine_to_the_samples_moves_the_sine():
    nominal_hz = LinearityTrial("reference").captures[0].frequency_hz
    ratio = 96 * nominal_hz / 48800

    class Locked(LinearityTrial):
        def acquire(self, *arguments):
            self.unit.clock_ratio = ratio
            return super().acquire(*arguments)

    trial = Locked("reference", limits=within(1))
    assert (trial.verdict, len(set(trial.captures))) == ("PASS", 2)

    class Unknown(Locked):
        clock_ratio = property(lambda _: None, lambda *_: None)

    assert Unknown("reference", limits=within(1)).verdict == "ERROR"


@pytest.mark.parametrize("fault", ["code-width 700 6", "crossed-bits 1 2", "clipped 1.5"])
def test_what_the_model_cannot_prove_does_not_pass(fault):
    assert LinearityTrial("reference", f"ch0 {fault}", limits=within(20)).verdict == "ERROR"


@pytest.mark.parametrize("fault", ["code-width 700 8", "distortion -55", "dead"])
def test_a_plain_excess_fails(fault):
    assert LinearityTrial("reference", f"ch0 {fault}", limits=within(1.5)).verdict == "FAIL"


def test_noise_that_hides_the_limit_proves_nothing():
    trial = LinearityTrial("reference", "ch0 noise 10", samples=1024, limits=within(1))
    assert (trial.verdict, "Raise this step's samples" in trial.error) == ("ERROR", True)


def test_a_generator_that_could_explain_the_inl_fails_no_board():
    trial = LinearityTrial("reference", thd_dbc=-55, limits=within(1))
    assert (trial.verdict, "generator" in trial.error) == ("ERROR", True)
    assert trial.judge({"inl_min_ppm": {"low": -250}, "inl_max_ppm": {"high": 250}}) == "ERROR"


def test_a_limit_on_the_dnl_of_24_bits_is_an_error():
    trial = LinearityTrial("audio", samples=4096, limits={"dnl_max_lsb": {"high": 1}})
    assert (trial.verdict, "no DNL" in trial.error) == ("ERROR", True)


def test_over_the_wire_it_is_stored_drawn_and_judged_again(tmp_path):
    workspace = Workspace(tmp_path)
    step = {"test": "linearity", "amplitude_vpp": 5.1, "channels": ["ch0", "ch1"]}
    workspace.steps(step, limits="[linearity]\ninl_max_lsb = { high = 2 }\n")
    workspace.give_faults({"SN1": ["ch1 distortion -55"]})
    (run,) = workspace.run("SN1").json
    # A third harmonic of amplitude h bends the range by 8 h / √27.
    bend_lsb = 2048 * 10 ** (-55 / 20) * 8 / np.sqrt(27)
    assert values(run, "linearity", "inl_max_lsb") == pytest.approx([0.4, bend_lsb], abs=0.6)
    assert run["verdict"] == "FAIL"
    assert workspace.station("report", "--serial", "SN1", "--out", "a.html").status == 0
    assert workspace.read("a.html").count("data:image/png") >= 2
    workspace.edit(LIMITS, "high = 2", "high = 9")
    assert "FAIL" in (out := workspace.station("rejudge", "--limits", LIMITS).out)
    assert "SN1" in out
