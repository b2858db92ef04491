import pytest

from station.causes import SATURATED, Cause
from station.quantities import Quantity
from station.runs import Measurement, Verdict
from station.sequencer.symptoms import explain_failure
from station.steps.catalog import TESTS
from tests.quality.made_up import measured, run_of

_KEYS = {"span_v": 1, "frequencies_hz": [1, 2, 3, 4]}
# Later steps give the meaning of a name that several share.
QUANTITIES = {
    name: quantity
    for test in ("histogram", "pulse", "two-tone", "response", "crosstalk", "dc", "sine")
    for name, quantity in TESTS[test].model_construct(**_KEYS).limitable_quantities().items()
}


def fail_step(
    run,
    step,
    *,
    diagnosis="",
    channel="ch0",
    passed=None,
    own=QUANTITIES,
    is_clipped=False,
    **failed,
):
    judged = [
        measured(value, step=step, name=name, channel=channel, verdict=Verdict.FAIL)
        for name, value in failed.items()
    ]
    for name, value in (passed or {}).items():
        judged.append(measured(value, None, None, step=step, name=name, channel=channel))
    explain_failure(run, judged, own, diagnosis, is_clipped=is_clipped)
    return [cause.kind for cause in run.diagnoses[channel]]


@pytest.mark.parametrize(
    ("failed", "kind"),
    [
        ({"sinad_db": 60, "snr_db": 60, "enob_bits": 9.7}, "noisy"),
        ({"sinad_db": 60, "thd_dbc": -60, "sfdr_dbc": 61}, "distortion"),
        ({"snr_db": 63, "amplitude_dbfs": -6.5}, "gain"),
        ({"idle_noise_rms": 9, "sfdr_dbc": 60, "crosstalk_db": -65}, "noisy"),
        ({"sfdr_dbc": 60}, "spurious tone"),
        ({"h3_dbc": -60}, "distortion"),
        ({"sinad_db": None}, "not measurable"),
        ({"leak_ua": -3}, "leak_ua too low"),
    ],
)
def test_the_most_basic_failure_names_the_cause(failed, kind):
    assert fail_step(run_of("A"), "sine", **failed) == [kind]


@pytest.mark.parametrize(
    ("snr_db", "thd_dbc", "kind"), [(60, -70, "noisy"), (70, -60, "distortion")]
)
def test_a_poor_sinad_is_blamed_on_its_larger_part(snr_db, thd_dbc, kind):
    parts = {"snr_db": snr_db, "thd_dbc": thd_dbc}
    assert fail_step(run_of("A"), "sine", sinad_db=59.6, passed=parts) == [kind]


def test_a_later_diagnosis_replaces_a_symptom():
    run = run_of("A")
    assert fail_step(run, "dc", idle_noise_rms=8.0) == ["noisy"]
    stuck = Cause("stuck bit", numbers=(4,))
    assert fail_step(run, "histogram", stuck_bits=1, diagnosis=stuck) == ["stuck bit"]
    assert fail_step(run, "sine", sinad_db=50) == ["stuck bit"]
    assert run.causes == {"ch0": "stuck bit 4"}


def test_a_wrong_shape_does_not_hide_idle_noise():
    run = run_of("A")
    fail_step(run, "pulse", shape_ratio=2.2, diagnosis=Cause("shape"))
    assert fail_step(run, "dc", idle_noise_rms=6.0) == ["noisy", "shape"]


@pytest.mark.parametrize(
    ("diagnosis", "tone", "kinds"),
    [
        ("", {}, ["distortion"]),
        (Cause("shape"), {}, ["distortion"]),
        (Cause("filter stage 2", place="stage at 6 kHz"), {}, ["distortion", "filter stage 2"]),
        (Cause("clipped"), {}, ["clipped"]),
        (Cause("gain"), {"is_clipped": True}, ["gain"]),
        (Cause("gain"), {"snr_db": 40}, ["gain"]),
    ],
)
def test_no_linear_fault_explains_the_harmonics_of_a_clean_tone(diagnosis, tone, kinds):
    run = run_of("A")
    fail_step(run, "dc", gain_error_pct=-0.9, diagnosis=diagnosis)
    assert fail_step(run, "sine", sinad_db=40, thd_dbc=-50, **{"snr_db": 68} | tone) == kinds


def test_a_channel_at_a_rail_is_not_also_swapped():
    run = run_of("A")
    fail_step(run, "levels", gain_error_pct=None, diagnosis=SATURATED)
    assert fail_step(run, "crosstalk", crosstalk_db=0, diagnosis=Cause("swapped")) == ["saturated"]


def test_each_check_of_the_whole_board_has_its_own_cause():
    run = run_of("A")
    firmware = Measurement("id", "board", "firmware", None, "", None, None, "FAIL", text="1.3")
    explain_failure(run, [firmware], {}, "")
    kinds = fail_step(run, "supply", channel="board", current_a=2.0)
    assert kinds == ["wrong firmware", "current_a too high"]


@pytest.mark.parametrize("test", ["pulse", "sine", "two-tone", "dc", "response", "crosstalk"])
def test_an_operator_is_never_shown_a_measurements_own_name(test):
    for name in TESTS[test].quantities:
        (kind,) = fail_step(run_of("A"), test, **{name: 2.0})
        assert "_" not in kind


@pytest.mark.parametrize("name", ["battery_level", "high_level", "gain_db", "x_drift_pct"])
def test_a_name_alone_means_nothing(name):
    own = {name: Quantity()}
    assert fail_step(run_of("A"), "own", own=own, **{name: 2.0}) == [f"{name} too high"]


def test_a_plug_ins_symptom_stands_beside_the_others():
    own, run = {"ripple_lsb": Quantity("LSB", symptom="ripple")}, run_of("A")
    assert fail_step(run, "ripple", own=own, ripple_lsb=9.0) == ["ripple"]
    assert fail_step(run, "dc", gain_error_pct=5.0) == ["gain", "ripple"]
    assert fail_step(run, "pulse", shape_ratio=2.0, diagnosis=Cause("shape")) == ["shape", "ripple"]
