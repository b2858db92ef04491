import tomllib
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from station.errors import InputError
from station.learning.limits import propose_limits
from station.runs import Measurement
from tests.quality.populations import DC, HISTOGRAM, SINE, learned, normal, plan_of, reply, runs_of

PULSE = {"test": "pulse", "frequency_hz": 750.0, "amplitude_vpp": 2.048}
# With 1 mV to the LSB, this is 5 LSB of offset, and 0.5 % of any amplitude.
IN_SPECIFICATION = "gain_accuracy_pct = 1.0\noffset_accuracy_v = 0.005\nthd_dbc = -60.0"


def table(plan, runs, **options):
    return tomllib.loads(learned(plan, runs, **options).text)


@pytest.mark.parametrize("rate", [0.1, 0.003, 1e-5])
def test_a_limit_is_students_at_a_twentieth_of_the_rate_rounded_outwards(rate):
    values = normal(0, 3, channels=1)
    found = table(plan_of(DC, channels=1), runs_of(dc={"offset_lsb": values}), rate=rate)
    room = stats.t.isf(rate / 20 / 2, 29) * values.std(ddof=1) * (1 + 1 / 30) ** 0.5
    limit = found["dc"]["offset_lsb"]
    assert room <= limit["high"] == -limit["low"] <= 1.2 * room


def test_alike_channels_share_a_line_and_another_has_its_own():
    values = normal(np.array([0, 0, 0, 15]), 1, channels=4)
    found = table(plan_of(DC, channels=4), runs_of(dc={"offset_lsb": values}))["dc"]
    assert list(found["channels"]) == ["ch3"]
    assert found["offset_lsb"]["high"] < 7.5 < found["channels"]["ch3"]["offset_lsb"]["low"]


def test_a_channel_that_hardly_differs_takes_the_limit_of_the_others():
    values = normal(np.array([1.0, 1.0, 0.9]), 0.01, channels=3)
    found = table(plan_of(DC, channels=3), runs_of(dc={"idle_noise_rms": values}))
    assert "channels" not in found["dc"]


def test_the_gain_of_two_generators_at_opposite_ends_is_allowed_for():
    runs = runs_of(dc={"gain_error_pct": normal(1.0, 0.01)})
    proposal = learned(plan_of(DC, generator=IN_SPECIFICATION), runs)
    assert -1.6 < proposal.limits[0].limit.low < -1.05
    assert "generator's accuracy" in proposal.limits[0].basis
    assert table(plan_of(DC), runs)["dc"]["gain_error_pct"]["low"] > 0.9


def test_a_crystal_at_its_worst_passes_against_another_generators_clock():
    runs = runs_of(sine={"clock_error_ppm": normal(25, 3)})
    # These boards were measured against a generator 25 ppm off, and the next is off the other way.
    assert table(plan_of(SINE), runs)["sine"]["clock_error_ppm"]["low"] <= -100 - 25


def test_the_distortion_of_two_generators_is_allowed_for():
    runs = runs_of(sine={"thd_dbc": normal(-70, 0.1)})
    found = table(plan_of(SINE, generator=IN_SPECIFICATION), runs)
    least_dbc = 20 * np.log10(10 ** (-70 / 20) + 2 * 10 ** (-60 / 20))
    assert least_dbc <= found["sine"]["thd_dbc"]["high"] <= least_dbc + 2


def test_the_next_generators_noise_is_allowed_for_in_power():
    runs = runs_of(sine={"snr_db": normal(60, 0.01)})
    found = table(plan_of(SINE, generator="noise_dbc = -57.0"), runs)
    # The least margin is a fifth of the noise.
    most_db = -20 * np.log10(np.hypot(1.2 * 10 ** (-60 / 20), 10 ** (-57 / 20)))
    assert most_db - 1 <= found["sine"]["snr_db"]["low"] <= most_db


@pytest.mark.parametrize(
    ("gain_error_pct", "told", "generator_lsb"),
    [(0, (), 5), (-100, (), 0), (-30, (), 0), (0, ("ch0", "ch1"), 0)],
    ids=["dc-coupled", "settled", "still decaying", "told by the caller"],
)
def test_the_generators_offset_counts_only_where_dc_gets_through(
    gain_error_pct, told, generator_lsb
):
    runs = runs_of(
        dc={"offset_lsb": normal(0, 0.1), "gain_error_pct": normal(gain_error_pct, 0.1)},
        sine={"amplitude_dbfs": normal(-6.02, 0.01)},
    )
    found = table(plan_of(DC, SINE, generator=IN_SPECIFICATION), runs, ac_coupled=told)["dc"]
    # The least margin is 1 LSB.
    assert found["offset_lsb"]["high"] == pytest.approx(1 + generator_lsb, rel=0.2)
    assert ("gain_error_pct" in found) == bool(generator_lsb)


def test_ac_coupling_counts_alike_from_the_fixture_and_from_the_caller():
    runs = runs_of(
        dc={"offset_lsb": normal(0, 0.1), "gain_error_pct": normal(0, 0.1)},
        histogram={"codes_exercised": normal(4000, 1).round()},
    )

    def limits(stated, told):
        plan = plan_of(DC, HISTOGRAM, generator=IN_SPECIFICATION, ac_coupled=stated)
        wanted = {"histogram": ["codes_exercised"]}
        return table(plan, runs, ac_coupled=told, wanted=wanted)

    assert limits("true", ()) == limits("false", ("ch0", "ch1")) != limits("false", ())


@pytest.mark.parametrize(("mean", "sigma", "lowest"), [(-0.2, 0.01, -0.5), (-0.75, 0.06, -0.99)])
def test_the_narrowest_code_gets_a_limit_that_an_empty_code_fails(mean, sigma, lowest):
    values = normal(mean, sigma)
    found = table(plan_of(HISTOGRAM), runs_of(histogram={"dnl_min_lsb": values}))
    assert lowest <= found["histogram"]["dnl_min_lsb"]["low"] < values.min()


def test_constant_readings():
    names = {"vref_v": 3.3, "retry_count": 0, "revision": 4, "level_hz": 0}
    runs = runs_of(reply={name: [value] * 30 for name, value in names.items()})
    found = table(plan_of(reply(*names)), runs)["reply"]
    assert found["vref_v"] == {"low": 3.2, "high": 3.4}
    assert found["level_hz"] == {"low": -1, "high": 1}
    assert found["revision"] == {"low": 4, "high": 4}
    assert 1 <= found["retry_count"]["high"] <= 4


def test_what_differs_on_every_board_gets_no_limit():
    runs = runs_of(reply={"uid": [f"A{n}" for n in range(30)], "number": range(1000, 1030)})
    assert learned(plan_of(reply("uid", "number")), runs).limits == []


def test_the_filters_stages_are_left_to_the_window():
    names = "stage1_frequency_hz", "stage1_q", "stage2_q", "coupling_frequency_hz"
    readings = {name: normal(2, 0.01) for name in (*names, "overshoot_pct")}
    runs = runs_of(pulse=readings, reply={"stage1_q": normal(2, 0.01)[:, 0]})
    steps = PULSE, reply("stage1_q")

    def limited(**options):
        limits = learned(plan_of(*steps), runs, **options).limits
        return {(each.step, each.name) for each in limits if each.name in names}

    assert limited() == limited(wanted={"pulse": names}) == {("reply", "stage1_q")}


def test_the_file_loads_is_short_and_explains_each_limit():
    steps = DC, SINE | {"frequency_hz": [1000.0, 2500.5]}
    plan = plan_of(*steps, channels=8)
    sweep = {each.step.name: {"snr_db": normal(70, 0.3, 8)} for each in plan.steps[1:]}
    proposal = learned(plan, runs_of(dc={"offset_lsb": normal(0, 2, 8)}, **sweep))
    loaded = {
        each.step.name: each for each in plan_of(*steps, channels=8, limits=proposal.text).steps
    }
    for each in proposal.limits:
        assert {loaded[each.step].limits[name][each.name] for name in each.channels} == {each.limit}
    lines = [line for line in proposal.text.splitlines() if " = " in line]
    assert len(lines) == 6
    assert all(line.partition("# ")[2].startswith(("* mean", "fixed")) for line in lines)


@pytest.mark.parametrize("text", ['1" }\n[dc]', "back\\slash # é", "\x1b\x7f\t'''"])
def test_a_users_text_stays_text(text):
    runs = [
        replace(run, lot=text, serial=text + run.serial)
        for run in runs_of(reply={"fw": [text] * 9})
    ]
    assert table(plan_of(reply("fw")), runs) == {"reply": {"fw": {"equals": text}}}


def test_a_version_keeps_its_last_zero():
    runs = runs_of(reply={"fw": [1.1] * 9})
    for run in runs:
        run.measurements.append(Measurement("reply", "board", "reply", None, "", text="1.10"))
    assert table(plan_of(reply("fw")), runs)["reply"]["fw"] == {"equals": "1.10"}


def test_a_rate_that_is_too_high_is_refused():
    runs = runs_of(dc={"offset_lsb": normal(0, 1)})
    with pytest.raises(InputError, match="50 % cannot be used"):
        propose_limits(plan_of(DC), runs, false_reject_rate=0.5)


@pytest.mark.parametrize("name", ["high_level", "gain_db", "sinad_db", "offset_lsb", "corner_hz"])
def test_a_reply_is_limited_by_its_readings_whatever_its_name(name):
    amperes = normal(0.120, 0.002, channels=1)[:, 0]
    limit = table(plan_of(reply(name)), runs_of(reply={name: amperes}))["reply"][name]
    # 5 to 6 σ, rounded outwards.
    assert 0.105 <= limit["low"] <= 0.111
    assert 0.129 <= limit["high"] <= 0.135
