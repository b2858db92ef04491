import numpy as np
import pytest

from station.doubts import Doubt
from station.errors import InputError
from station.learning.limits import propose_limits, screen_runs
from station.learning.limits.defects import SharedFaultError
from tests.quality.populations import DC, HISTOGRAM, SINE, learned, normal, plan_of, reply, runs_of


def screened(offsets_lsb):
    return screen_runs(plan_of(DC), runs_of(dc={"offset_lsb": offsets_lsb}))


@pytest.mark.parametrize("boards", [30, 10])
def test_a_normal_lot_loses_no_board(boards):
    assert screened(normal(0, 1, boards=boards)).apart == {}


@pytest.mark.parametrize(("boards", "bad"), [(30, [3]), (30, [0, 5, 9, 17, 29]), (10, [2, 7])])
def test_boards_that_stand_apart_do_not_hide_one_another(boards, bad):
    values = normal(0, 1, boards=boards)
    values[bad, 1] = 12
    found = screened(values)
    assert list(found.apart) == [f"B{each}" for each in bad]
    assert all("dc offset_lsb on ch1 is 12" in why for why in found.apart.values())
    assert len(found.kept) == boards - len(bad)


def test_a_second_population_is_refused():
    values = normal(0, 1)
    values[:10] += 30
    with pytest.raises(InputError, match="10 of 30 boards stand apart"):
        screened(values)


def test_too_few_boards_are_refused():
    with pytest.raises(InputError, match=r"at least 5 good boards.* there are 4"):
        screened(normal(0, 1, boards=4))


def test_other_firmware_is_set_apart_and_a_rare_count_is_not():
    runs = runs_of(reply={"fw": ["v2"] * 29 + ["v1"], "retry_count": [1] + [0] * 29})
    assert list(screen_runs(plan_of(reply("fw", "retry_count")), runs).apart) == ["B29"]


def test_one_board_tested_again_and_again_is_refused():
    # With 1 LSB of noise, a mean of 256 samples scatters by 1/16 LSB.
    readings = {
        "offset_lsb": normal(2, 1 / 16),
        "gain_error_pct": normal(0.1, 100 * 2**0.5 / 16 / 3000),
        "idle_noise_rms": normal(1, 0.04),
    }
    with pytest.raises(InputError, match="no more than one board does"):
        screen_runs(plan_of(DC), runs_of(dc=readings))


def test_repeats_are_set_apart_if_the_station_noticed_them_and_refused_if_not():
    tested = [*range(24), *[23] * 6]
    readings = {
        "offset_lsb": normal(0, 3, boards=24)[tested],
        "gain_error_pct": normal(0, 0.2, boards=24)[::-1][tested],
        "idle_noise_rms": normal(1, 0.04),
    }
    runs = runs_of(dc=readings)
    with pytest.raises(InputError, match="no more than one board does"):
        screen_runs(plan_of(DC), runs)
    for run in runs[24:]:
        run.warnings.append(Doubt("not changed", "same-board"))
    assert list(screen_runs(plan_of(DC), runs).apart) == [f"B{each}" for each in range(24, 30)]


SHARED_FAULTS = {
    "missing code": (HISTOGRAM, "missing_codes", [0, 1], "missing codes on ch1"),
    "stuck bit": (HISTOGRAM, "stuck_bits", [0, 1], "stuck bits on ch1"),
    "dead to a tone": (SINE, "amplitude_dbfs", normal([-6, -70], 0.02), "ch1 shows under a tenth"),
    "dead to DC": (DC, "gain_error_pct", normal([0, -100], 0.1), "ch1 shows under a tenth"),
    "all dead to DC": (DC, "gain_error_pct", normal(-100, 0.1), "ch0, ch1 shows under a tenth"),
}


@pytest.mark.parametrize("fault", SHARED_FAULTS)
def test_a_fault_on_every_board_is_reported_and_never_learned(fault):
    step, name, values, words = SHARED_FAULTS[fault]
    plan, runs = plan_of(step), runs_of(**{step["test"]: {name: np.broadcast_to(values, (30, 2))}})
    with pytest.raises(SharedFaultError) as refusal:
        screen_runs(plan, runs)
    (reported,) = refusal.value.faults
    assert words in reported
    with pytest.raises(InputError, match=words):
        propose_limits(plan, runs, false_reject_rate=0.003)


def test_a_missing_code_on_one_board_sets_it_apart():
    counts = np.zeros((30, 2))
    counts[4, 0] = 1
    found = screen_runs(plan_of(HISTOGRAM), runs_of(histogram={"missing_codes": counts}))
    assert found.apart == {"B4": "it has missing codes on ch0 in the histogram step"}


@pytest.mark.parametrize(
    ("name", "means", "words"),
    [
        ("gain_error_pct", [0, 10], "ch1 a gain +10.0 %"),
        ("offset_lsb", [0, 100], "ch1 an offset of 100 LSB"),
        ("idle_noise_rms", [0.6, 6], "20 dB more than the other channels"),
    ],
)
def test_what_might_be_the_design_is_a_warning(name, means, words):
    (warning,) = learned(plan_of(DC), runs_of(dc={name: normal(means, 0.03)})).warnings
    assert words in warning
