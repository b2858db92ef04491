"""Doubts as the steps store them, and what proposed limits and `rejudge` make of them."""

import pytest

from station.history.rejudge import judged_again
from station.learning.limits.choice import why_unusable
from station.learning.limits.readings import RunPopulation
from tests.quality.populations import HISTOGRAM, plan_of
from tests.steps.histogram_bench import LinearityTrial, Trial

LINEARITY = {"test": "linearity", "amplitude_vpp": 4.2}
LIMIT = {"inl_max_lsb": {"high": 1}}
DOUBTED = {
    "the generator's distortion": lambda: LinearityTrial("reference", thd_dbc=-55, limits=LIMIT),
    "the model's noise": lambda: LinearityTrial(
        "reference", "ch0 noise 10", samples=1024, limits=LIMIT
    ),
    "counting noise": lambda: Trial("reference", captures=1, limits={"inl_max_lsb": {"high": 0.3}}),
}


def under_a_wide_limit(trial):
    """Return the run's new verdict, and why its INL could not be given a learned limit."""
    assert trial.verdict == "ERROR"
    name = trial.step.name
    step = LINEARITY if name == "linearity" else HISTOGRAM
    plan = plan_of(step, channels=1, limits=f"[{name}]\ninl_max_lsb = {{ high = 50 }}")
    again = judged_again(trial.run, plan, {(name, "ch0"): trial.findings["ch0"].trace})
    readings = RunPopulation(plan, [trial.run]).readings(plan.steps[0], "inl_max_lsb")
    return again.verdict, why_unusable(readings, 0, trial.run.warnings, ())


@pytest.mark.parametrize("doubt", DOUBTED)
def test_a_value_that_was_only_near_its_limit_is_sound(doubt):
    assert under_a_wide_limit(DOUBTED[doubt]()) == ("PASS", "")


@pytest.mark.parametrize(
    ("limits", "words"),
    [({"inl_max_lsb": {"high": 20}}, "have no value"), ({}, "do not fit the model")],
)
def test_a_converter_that_does_not_fit_the_model_stays_in_doubt(limits, words):
    trial = LinearityTrial("reference", "ch0 code-width 700 6", limits=limits)
    verdict, why = under_a_wide_limit(trial)
    assert (verdict, words in why) == ("ERROR", True)
