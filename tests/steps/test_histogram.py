"""The histogram step's verdicts, on virtual boards whose faults are known."""

import numpy as np
import pytest

from station.config.limits import Limit
from station.runs import Trace
from station.steps import Finding
from station.steps.histogram import HistogramStep
from station.steps.histogram_margins import Margins
from tests.steps.histogram_bench import Trial

NONE_MISSING = {"missing_codes": {"high": 0}}
SWEEP_S = 24576 / 48800


def trials(count, kind, *faults, **options):
    return [Trial(kind, *faults, serial=f"T{number}", **options) for number in range(count)]


def test_good_boards_pass_cleanly_and_stop_early():
    for trial in trials(10, "reference"):
        assert (trial.verdict, trial.marginal) == ("PASS", False)
        assert len(trial.sweeps) < 5
        assert len(set(trial.sweeps)) == 1


def test_without_early_stopping_every_capture_is_taken():
    assert len(Trial("reference", stop_early=False).sweeps) == 5


@pytest.mark.parametrize("stimulus", ["sine", "ramp"])
@pytest.mark.parametrize(("samples", "captures"), [(256, 1), (2048, 1), (1000, 3), (12000, 1)])
def test_too_few_samples_fail_no_good_board(stimulus, samples, captures):
    for trial in trials(8, "reference", stimulus=stimulus, samples=samples, captures=captures):
        assert trial.verdict == "ERROR"
        assert "Raise this step's captures" in trial.error
        assert trial.captures == trial.sweeps


def test_an_unproven_code_is_an_error_only_where_a_limit_depends_on_it():
    trial = Trial("reference", samples=8192, captures=1)
    for name, depends, does_not in [
        ("missing_codes", {"high": 0}, {"high": 4000}),
        ("codes_exercised", {"low": 4096}, {"low": 1000}),
        ("dnl_min_lsb", {"low": -0.99}, {"low": -1.0}),
    ]:
        assert trial.judge({name: depends}) == "ERROR"
        assert trial.judge({name: does_not}) == "PASS"
    assert trial.judge({"stuck_bits": {"high": 0}}) == "PASS"
    assert trial.ch0["missing_codes"].note.startswith("not settled")


def test_a_sweep_that_only_just_reaches_the_ends_proves_no_end_code_missing():
    limits = NONE_MISSING | {"codes_exercised": {"low": 4096}}
    options = {"stimulus": "ramp", "samples": 256, "captures": 1, "limits": limits}
    assert {t.verdict for t in trials(30, "reference", amplitude_vpp=5.03, **options)} == {"ERROR"}
    assert Trial("reference", amplitude_vpp=4.0, limits=limits).verdict == "FAIL"


@pytest.mark.parametrize(("kind", "code", "count"), [("reference", 33, 20), ("mcu", 2000, 6)])
def test_a_code_a_tenth_of_an_lsb_wide_is_not_missing(kind, code, count):
    found = trials(count, kind, f"ch0 code-width {code} 0.1")
    assert {(trial.verdict, trial.ch0["missing_codes"].value) for trial in found} == {("PASS", 0)}
    looked_at = [trial for trial in found if trial.captures != trial.sweeps]
    assert looked_at
    for trial in looked_at:
        assert trial.ch0["codes_exercised"].value == {"reference": 4096, "mcu": 4064}[kind]
        assert not trial.run.warnings
    assert np.mean([t.ch0["dnl_min_lsb"].value for t in looked_at]) == pytest.approx(-0.9, abs=0.05)


@pytest.mark.parametrize("code", [-2047, -700, 33, 2046])
def test_a_missing_code_is_proved_in_less_than_the_sweeps_allowed(code):
    trial = Trial("reference", f"ch1 missing-code {code}", channels=2)
    assert trial.run.causes == {"ch1": f"missing code {code}"}
    assert trial.signal_s < 5 * SWEEP_S
    assert all(-2.55 <= v <= 2.55 for each in trial.captures for v in each.extremes_v)
    # A code 0.1 LSB wide must stay empty less than once in 10,000 tries: 92 hits for each LSB.
    close_ups = [each for each in trial.captures if each not in trial.sweeps]
    samples = sum(2.15 * 48800 / each.frequency_hz for each in close_ups)
    assert samples / (close_ups[0].amplitude_vpp / 5 * 4096) > 92


def test_fast_clears_the_codes_that_chance_leaves_empty_or_wide_with_glances():
    found = trials(6, "reference", sequence="fast", channels=8)
    assert {(trial.verdict, trial.marginal) for trial in found} == {("PASS", False)}
    assert any(trial.captures != trial.sweeps for trial in found)
    # The other steps take a third of a second.
    assert max(trial.signal_s for trial in found) < 1.2 - 0.34


@pytest.mark.parametrize("code", [-2048, -2047, -1024, 0, 1365, 2046, 2047])
def test_fast_names_a_missing_code_anywhere_on_a_bench_that_is_off(code):
    flaws = {"generator_gain_error_pct": -0.4, "generator_offset_error_v": 0.005}
    faults = f"ch1 missing-code {code}", "board clock 1.02"
    trial = Trial("reference", *faults, sequence="fast", channels=2, flaws=flaws)
    assert trial.run.causes == {"ch1": f"missing code {code}"}


def test_counting_noise_fails_no_board_and_a_real_excess_does():
    limits = {"dnl_max_lsb": {"high": 0.4}, "inl_max_lsb": {"high": 1.5}}
    good = Trial("reference", limits=limits, captures=3)
    assert (good.verdict, "counting noise" in good.error) == ("ERROR", True)
    # Too many codes are that near the limit for close-ups to settle them.
    assert good.captures == good.sweeps
    bent = Trial("reference", "ch0 distortion -50", limits=limits, captures=3)
    assert bent.ch0["inl_max_lsb"].verdict == "FAIL"


def test_work_that_finds_no_capture_to_overlap_gives_the_same_findings():
    class Busy(Trial):
        def meanwhile(self, work):
            pass

    early, late = (each("reference", "ch1 crossed-bits 0 1", channels=2) for each in (Trial, Busy))
    assert early.run.measurements == late.run.measurements


def test_several_missing_codes_are_all_named():
    trial = Trial("reference", *(f"ch0 missing-code {code}" for code in (-900, 5, 1200)))
    assert trial.run.causes == {"ch0": "missing codes -900, 5, 1200"}
    assert trial.ch0["dnl_min_lsb"].verdict == "FAIL"


def test_close_ups_clear_the_few_codes_that_the_last_sweep_leaves_empty():
    found = trials(6, "mcu", captures=15)
    assert {trial.verdict for trial in found} == {"PASS"}
    assert any(trial.captures != trial.sweeps for trial in found)


@pytest.mark.parametrize(
    ("faults", "options"),
    [
        ((), {"flaws": {"generator_gain_error_pct": -1, "generator_offset_error_v": 0.02}}),
        (("ch0 inverted",), {"board": {"inverting": True}}),
        (("ch0 inverted",), {}),
        (("ch0 distortion -25",), {}),
    ],
)
def test_a_close_up_finds_its_code_where_the_fixture_would_not_expect_it(faults, options):
    trial = Trial("reference", "ch0 missing-code 1000", *faults, limits=NONE_MISSING, **options)
    assert trial.run.causes == {"ch0": "missing code 1000"}


def test_a_close_up_that_never_reaches_its_code_proves_nothing():
    class AcCoupled(Trial):
        def acquire(self, waveform, *arguments, **options):
            centred = type(waveform)(**vars(waveform) | {"offset_v": 0.0})
            return super().acquire(centred, *arguments, **options)

    trial = AcCoupled("reference", "ch0 code-width 1000 0.001")
    assert (trial.verdict, len(trial.sweeps)) == ("ERROR", 5)
    assert trial.signal_s < 8 * SWEEP_S


def test_a_stuck_bit_ends_the_step_at_once():
    trial = Trial("reference", "ch0 stuck-bit 0 1")
    assert (trial.verdict, len(trial.captures)) == ("FAIL", 1)
    assert trial.ch0["missing_codes"].value >= 2047


@pytest.mark.parametrize(
    ("kind", "low", "high"), [("reference", 0, 1), ("mcu", 1, 2), ("mcu", 4, 9)]
)
def test_crossed_bits_fail_at_once_and_are_named(kind, low, high):
    trial = Trial(kind, f"ch0 crossed-bits {low} {high}")
    assert trial.run.causes == {"ch0": f"crossed bits {low}, {high}"}
    assert (trial.ch0["reversal_lsb"].verdict, len(trial.captures)) == ("FAIL", 1)


def test_crossed_bits_pass_no_limit_on_inl():
    limits = {"inl_max_lsb": {"high": 5}}
    assert Trial("reference", "ch0 crossed-bits 0 1", limits=limits, captures=2).verdict == "ERROR"


def test_samples_that_show_no_order_do_not_fail_for_monotonicity():
    assert "reversal_lsb" in STEP.doubts(finding(inl_min_lsb=-1), {"reversal_lsb": Limit(high=0)})


@pytest.mark.parametrize("sequence", ["production", "fast"])
def test_close_ups_tell_a_dnl_just_past_its_limit_from_one_just_inside(sequence):
    past, inside = (
        trials(8, "reference", f"ch0 code-width 33 {width_lsb}", sequence=sequence)
        for width_lsb in (2.7, 2.3)
    )
    assert {trial.verdict for trial in past} == {"FAIL"}
    assert {trial.verdict for trial in inside} == {"PASS"}
    assert np.mean([t.ch0["dnl_max_lsb"].value for t in inside]) == pytest.approx(1.3, abs=0.15)


def test_a_lone_code_near_the_limit_gets_close_ups_and_no_further_sweep():
    found = trials(6, "reference", "ch0 code-width 33 2.0")
    assert any(len(trial.sweeps) == 3 < len(trial.captures) for trial in found)
    for trial in found:
        assert trial.ch0["dnl_max_lsb"].value == pytest.approx(1.0, abs=0.45)


def test_a_pass_that_ends_the_step_early_is_never_marginal():
    wide = [f"ch0 code-width {code} 2.3" for code in (33, -700, 900)]
    found = trials(6, "reference", "ch0 code-width 33 2.0") + trials(8, "reference", *wide)
    assert {len(trial.sweeps) < 5 for trial in found} == {True, False}
    assert not any(trial.marginal for trial in found if len(trial.sweeps) < 5)


@pytest.mark.parametrize("stimulus", ["sine", "ramp"])
@pytest.mark.parametrize("clock", [0.95, 0.985, 1.002, 1.05])
def test_a_clock_that_is_off_costs_no_accuracy(stimulus, clock):
    options = {"stimulus": stimulus, "captures": 3, "stop_early": False}
    exact, off = (Trial("reference", f"board clock {each}", **options) for each in (1, clock))
    for name, within in [("inl_max_lsb", 0.4), ("gain_error_pct", 0.03), ("offset_error_lsb", 0.4)]:
        assert off.ch0[name].value == pytest.approx(exact.ch0[name].value, abs=within)
    counted = [int(each.findings["ch0"].trace.values.sum()) for each in (exact, off)]
    assert min(counted) > 0.975 * 3 * 24576
    assert (len(exact.sweeps), len(off.sweeps)) == (3, 3 + (clock > 1))


def test_a_dead_channel_does_not_hide_the_clock():
    trial = Trial("reference", "ch0 dead", "board clock 1.05", channels=2)
    assert trial.sweeps[-1].frequency_hz / trial.sweeps[0].frequency_hz == pytest.approx(1.05, 0.01)
    assert {each.channel for each in trial.run.failures} == {"ch0"}


def test_only_usable_codes_can_be_missing():
    assert Trial("mcu", "ch0 missing-code 10", "board clock 1.05").verdict == "PASS"
    high = Trial("mcu", "ch0 missing-code 4078", "board clock 1.004", sequence="fast")
    assert high.run.causes == {"ch0": "missing code 4078"}
    assert Trial("mcu", "ch0 missing-code 17").run.causes == {"ch0": "missing code 17"}
    assert Trial("mcu", board={"usable_codes": None}).verdict == "FAIL"


def finding(hits_per_lsb=100.0, **measured):
    """Return a finding of 4094 codes that were hit at random, with edges good to 0.1 LSB."""
    facts = {
        "tested_codes": [1, 4094],
        "dispersion": 1.0,
        "hits_per_lsb": dict.fromkeys(measured, hits_per_lsb),
    }
    return Finding({"inl_uncertainty_lsb": 0.08, **measured}, trace=Trace("", np.empty(0), facts))


STEP = HistogramStep(name="histogram", test="histogram", amplitude_vpp=5.1)


def test_the_uncertainties_are_those_of_the_extreme_codes():
    stated = STEP.uncertainties(
        finding(dnl_min_lsb=-0.75, dnl_max_lsb=3.0, inl_min_lsb=-1.0, gain_error_pct=0.1)
    )
    # 25 hits are two deviations above a mean of 16.8, and 400 are two below one of 442.
    assert (stated["dnl_min_lsb"], stated["dnl_max_lsb"]) == pytest.approx((0.082, 0.42), rel=0.01)
    assert stated["inl_min_lsb"] == pytest.approx(0.2)
    assert stated["gain_error_pct"] == pytest.approx(100 * 0.2 * 2**0.5 / 4094)


def test_a_run_stored_without_the_facts_is_taken_as_poisson():
    old = Finding({"dnl_max_lsb": 3.0, "dnl_uncertainty_lsb": 0.1, "dnl_min_lsb": -1.0})
    assert STEP.uncertainties(old)["dnl_max_lsb"] == pytest.approx(0.42, rel=0.01)
    limits = {"dnl_min_lsb": Limit(low=-0.9)}
    assert "dnl_min_lsb" in STEP.doubts(old, limits)
    old.values["missing_codes"] = 1
    assert not STEP.doubts(old, limits)


@pytest.mark.parametrize(
    ("name", "limit", "doubtful", "certain"),
    [
        # One of 4094 passes 4.7 deviations once in 100 tries, and a lone value passes 2.6.
        ("inl_max_lsb", Limit(high=0.4), 0.2 + 0.45, 0.2 + 0.49),
        ("inl_min_lsb", Limit(low=-0.4), -0.2 - 0.45, -0.2 - 0.49),
        ("offset_error_lsb", Limit(low=-0.2, high=0.3), 0.15 + 0.24, 0.15 + 0.28),
        # The same tails of Poisson counts with means of 120 and 80 begin at 176 and 41.
        ("dnl_max_lsb", Limit(high=0.4), 0.72, 0.8),
        ("dnl_min_lsb", Limit(low=-0.4), -0.56, -0.62),
    ],
)
def test_a_failure_stands_only_if_noise_cannot_explain_it(name, limit, doubtful, certain):
    assert name in STEP.doubts(finding(**{name: doubtful}), {name: limit})
    assert not STEP.doubts(finding(**{name: certain}), {name: limit})


@pytest.mark.parametrize(
    ("inl_lsb", "settled"), [(1.7, True), (1.79, False), (2.21, False), (2.3, True)]
)
def test_the_step_goes_on_while_a_value_is_near_its_limit(inl_lsb, settled):
    margins = Margins(finding(inl_max_lsb=inl_lsb))
    assert margins.is_settled({"inl_max_lsb": Limit(high=2.0)}, 0.99) == settled


def test_samples_that_fall_on_the_same_voltages_in_every_pass_fail_no_dnl():
    # Four passes put 4 hits on a code or none, so 12 hits where 1 is due are three lucky sweeps.
    clumped, limits = finding(1.0, dnl_max_lsb=11.0), {"dnl_max_lsb": Limit(high=1.0)}
    assert not STEP.doubts(clumped, limits)
    clumped.trace.facts.update(sweeps=3, sample_step_lsb=12.0)
    assert STEP.doubts(clumped, limits)


def test_an_extreme_near_the_end_of_a_sine_is_surer_than_one_in_the_middle():
    stated = []
    for code in (0, 1950):
        faults = f"ch0 code-width {code} 4", "ch0 code-width -300 0.1"
        trial = Trial("reference", *faults, stop_early=False)
        stated.append(trial.step.uncertainties(trial.findings["ch0"])["dnl_max_lsb"])
    # A sine of 2089 LSB dwells 2.8 times as long at 1950.
    assert stated[0] / stated[1] == pytest.approx(2.8**0.5, rel=0.2)


def test_missing_end_codes_prove_nothing_about_an_empty_code_inside():
    trial = Trial("mcu", board={"usable_codes": None}, captures=4)
    assert trial.ch0["missing_codes"].value >= 6
    assert trial.judge({"dnl_min_lsb": {"low": -0.99}}) == "ERROR"


def test_empty_codes_where_the_sweep_turns_fail_no_count_of_codes():
    trial = Trial("reference", "ch0 noise 8", amplitude_vpp=1.0, stop_early=False)
    counts, exercised = trial.findings["ch0"].trace.values, trial.ch0["codes_exercised"].value
    assert exercised < len(counts)
    assert trial.judge({"codes_exercised": {"low": len(counts)}}) == "ERROR"


def test_a_board_that_is_known_to_invert_needs_no_more_close_ups():
    plain = Trial("reference", "ch0 missing-code 1000")
    inverted = Trial(
        "reference", "ch0 missing-code 1000", "ch0 inverted", board={"inverting": True}
    )
    assert len(inverted.captures) - len(inverted.sweeps) == len(plain.captures) - len(plain.sweeps)


def test_a_small_range_gets_close_ups_that_a_generator_can_make_and_enough_of_them():
    options = {"board": {"full_scale_vpp": 0.5}, "amplitude_vpp": 0.51, "limits": NONE_MISSING}
    trial = Trial("reference", "ch0 gain 10", "ch0 missing-code 9", **options)
    assert trial.run.causes == {"ch0": "missing code 9"}
    assert min(each.amplitude_vpp for each in trial.captures) == 0.1
