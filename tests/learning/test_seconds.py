"""A learned test fits its time, and uses all that the fixture offers."""

import json
from dataclasses import replace
from types import SimpleNamespace

import pytest

from station.learning.progress import Timing
from station.learning.step_choice import choose_steps, share_out
from station.learning.summary import longer_test
from station.learning.trial import revised_timing
from tests.bench_in_process import benches_in_process
from tests.learning.test_learn import LEARN, lines, stored_serials
from tests.learning.test_probe import learner_of, made_up, voltages_of
from tests.steps.slow_boards import add_divider
from tests.workspace import FIXTURE, LIMITS, SEQUENCE, Workspace, failures

NO_ENDS = {"lowest_code": None, "highest_code": None}


def lengths(faults, *seconds):
    return [SimpleNamespace(seconds=each, catches=frozenset(faults)) for each in seconds]


def chosen(workspace, survey, timing=None):
    learner = learner_of(workspace)
    return choose_steps(survey, learner.fixture, voltages_of(learner), timing=timing)


def by_name(choice):
    return {each.name: each for each in choice.steps}


def survey_of(names, **keys):
    survey = made_up(**keys)
    return replace(survey, channels=[replace(survey.channels[0], name=each) for each in names])


@pytest.mark.parametrize(
    ("seconds", "places"),
    [(0.5, [None, None]), (4, [2, None]), (6, [0, 0]), (7, [1, 0]), (99, [2, 1])],
)
def test_no_step_is_lengthened_while_another_could_come_in(seconds, places):
    assert share_out([lengths("ab", 1, 2, 4), lengths("c", 5, 10)], seconds) == places


def test_a_step_that_catches_something_new_goes_before_a_cheaper_one_that_does_not():
    steps = [lengths("ab", 1), lengths("ab", 2), lengths("cd", 3)]
    assert share_out(steps, 4) == [0, None, 0]


def test_a_slow_links_histogram_gives_way_and_is_named(small):
    survey = made_up(link_s_per_sample=12 * 10 / 115200)
    choice = chosen(small, survey, Timing(8))
    assert sum(each.seconds for each in choice.steps) <= 8
    assert {"dc", "pulse", "sine", "filter"} <= by_name(choice).keys()
    assert any("missing codes" in what for _, what in longer_test(choice))


def test_a_step_that_the_trials_showed_to_be_slow_is_left_out(small):
    pulse_s = by_name(chosen(small, made_up()))["pulse"].signal_s
    slow, quick = {"pulse": (pulse_s, 200.0)}, {"pulse": (pulse_s, 1.0)}
    assert "pulse" not in by_name(chosen(small, made_up(), Timing(10, [slow, slow])))
    assert "pulse" in by_name(chosen(small, made_up(), Timing(10, [slow, quick])))


def test_two_lengths_show_the_fixed_part_of_a_steps_time():
    # 3 s, and twice the signal.
    assert Timing(10, [{"a": (4, 11)}, {"a": (2, 7)}]).step_s("a", 1) == 5


def test_a_divider_is_used_where_the_generator_would_hide_the_board_and_else_asked_for(small):
    small.edit(FIXTURE, "bits = 12", "bits = 16")
    small.edit(FIXTURE, "thd_dbc = -100.0", "thd_dbc = -75.0")
    survey = made_up(**NO_ENDS)
    left_out = dict(chosen(small, survey).left_out)
    assert "'attenuated'" in left_out["INL"]
    assert "'common'" in left_out["common-mode rejection"]
    add_divider(small)
    steps = by_name(chosen(small, survey))
    assert steps["sine"].step.subtract_generator
    assert steps["linearity"].step.subtract_generator
    assert "inl_max_lsb" in steps["linearity"].judged


def test_a_polled_board_gets_its_filter_and_crosstalk_tested(tmp_path):
    keys = {"tone_obstacle": "polled", "link_s_per_sample": 0.009, "longest_capture": 256}
    survey = survey_of([f"ch{n}" for n in range(8)], corner_hz=80, **keys, **NO_ENDS)
    choice = chosen(Workspace(tmp_path, "industrial"), survey, Timing(8))
    assert by_name(choice)["filter"].step.frequencies_hz == [160]
    assert by_name(choice)["crosstalk"].judged == ("crosstalk_db",)
    assert "drift_per_s" not in by_name(choice)["noise-ch0"].judged


def test_a_fast_boards_top_tone_is_judged_for_sampling_and_a_stuck_bit_fails(tmp_path):
    workspace = Workspace(tmp_path, "digitiser")
    steps = by_name(chosen(workspace, made_up(corner_hz=None, high_pass_hz=3e5, **NO_ENDS)))
    assert {"snr_db", "sfdr_dbc", "core_skew_s"} <= set(steps["filter"].judged)
    workspace.give_faults({"BIT": ["ch1 stuck-bit 0 1"]})
    workspace.steps(steps["sine"].table, limits="[sine]\nstuck_bits = { high = 0 }")
    with benches_in_process():
        good, bad = workspace.run("GOOD", "BIT").json
    assert (good["verdict"], failures(bad)) == ("PASS", {("sine", "ch1", "stuck_bits")})


@pytest.mark.parametrize(("slowdown", "is_too_long"), [(1, True), (8, False)])
def test_a_trial_is_timed_as_on_an_idle_computer(small, monkeypatch, slowdown, is_too_long):
    monkeypatch.setattr("station.learning.trial._slowdown", lambda: slowdown)
    choice = chosen(small, made_up(), timing := Timing(10))
    taken_s = {each.name: each.signal_s + 4 for each in choice.steps}
    run = SimpleNamespace(
        verdict="FAIL", step_durations_s=taken_s, duration_s=sum(taken_s.values())
    )
    assert bool(revised_timing(timing, choice, run, worked_s=3)) == is_too_long


@pytest.mark.parametrize("seconds", ["0", "-3", "nan", "inf"])
def test_seconds_that_are_no_time_are_refused(small, seconds):
    outcome = small.station(*LEARN, "--serial", "A", "--seconds", seconds)
    assert (outcome.status, "--seconds is" in outcome.err) == (2, True)


def test_a_refused_learning_goes_on_with_the_good_boards_and_the_same_bench(small, monkeypatch):
    monkeypatch.setattr(
        "station.learning.step_choice.TESTS._all", {"dc": "station.steps.dc:DcStep"}
    )
    monkeypatch.setattr("station.learning.page._page", lambda *_: "")
    good, bad = [f"G{n}" for n in range(8)], [f"B{n}" for n in range(4)]
    small.give_faults({serial: ["ch0 gain 1.14"] for serial in bad})
    with benches_in_process():
        outcome = small.station(*LEARN, "--seconds", 20, stdin=lines(*good, *bad))
        assert "The other 29 will take about" in outcome.out
        assert "good ones alone" in outcome.err
        assert "chosen for 20 s" in small.station(*LEARN, "--seconds", 10).err
        fixture = small.read(FIXTURE)
        assert "another generator.meter" in small.add_meter().station(*LEARN).err
        small.write(FIXTURE, fixture)
        outcome = small.station(*LEARN, "--json", stdin=lines(*good))
    assert json.loads(outcome.out.splitlines()[-1])["boards"] == good
    assert stored_serials(small) == good + bad


def test_known_good_boards_need_no_limits_key(small):
    small.quick().edit(SEQUENCE, f'limits = "../{LIMITS}"\n', "")
    with benches_in_process():
        assert small.run("A", options=["--golden"]).status == 0
    assert "name the limits file" in small.run("A").err
