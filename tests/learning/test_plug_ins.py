"""Steps declare what they measure and propose themselves, and another package's can too."""

import tomllib

import numpy as np
import pytest

from drivers import Waveform
from station.learning.sequence_text import sequence_text
from station.released_sentences import KEY_FIGURES
from station.steps import Finding, ProposedStep, Quantity, Step, each_channel
from station.steps.catalog import TESTS
from tests.learning.test_learn import LEARN, RUN, lines
from tests.learning.test_probe import made_up, planned
from tests.quality.populations import DC, HISTOGRAM, SINE, learned, normal, plan_of, runs_of
from tests.support import ROOT, code_blocks
from tests.workspace import FIXTURE

BUILT_IN = [test for test in TESTS if TESTS.is_built_in(test)]


@pytest.fixture
def install(monkeypatch):
    def add(test, target):
        monkeypatch.setattr(TESTS, "_all", {**TESTS._all, test: target})

    return add


@pytest.mark.slow
def test_the_manuals_step_is_chosen_gets_a_limit_and_names_its_cause(small, install, monkeypatch):
    small.write("manual_steps.py", "\n".join(code_blocks(ROOT / "docs/extending.md", "python")))
    monkeypatch.syspath_prepend(small.folder)
    install("ripple", "manual_steps:RippleStep")
    small.give_faults({"NOISY": ["ch1 noise 3.0"]})
    assert small.station(*LEARN, stdin=lines(*(f"G{n}" for n in range(8)))).status == 0
    limit = tomllib.loads(small.read("out/limits/production.toml"))["ripple"]["ripple_lsb"]
    # 1,024 samples span about 6.5 σ: 4 LSB on a good board, and 20 on the noisy one.
    assert list(limit) == ["high"]
    assert 4 < limit["high"] < 16
    good, noisy = small.station(*RUN, stdin=lines("N1", "NOISY")).json
    assert (good["verdict"], noisy["verdict"]) == ("PASS", "FAIL")
    assert list(noisy["causes"]) == ["ch1"]
    assert "ripple (" in noisy["causes"]["ch1"]


class Level(Step):
    quantities = {"mean_lsb": "LSB"}  # noqa: RUF012
    level_v: float = 0.0
    samples: int = 4880

    def stimuli(self, board):
        return [Waveform("dc", offset_v=self.level_v)]

    def run(self, bench, limits):
        records = bench.acquire(*self.stimuli(bench.fixture.board), self.samples, self.settle_s)
        return each_channel(records, lambda codes: Finding({"mean_lsb": codes.mean()}))


@pytest.fixture
def choice_with(small, install, monkeypatch):
    def choose(propose, **survey):
        if propose:
            monkeypatch.setattr(Level, "propose", lambda surveyed: propose(), raising=False)
        monkeypatch.setattr("station.steps.Level", Level, raising=False)
        install("level", "station.steps:Level")
        return planned(small, made_up(**survey))[0]

    return choose


@pytest.mark.parametrize(
    ("propose", "why"),
    [
        (None, "does not propose itself"),
        (lambda: [ProposedStep({"level_v": 30.0}, "")], "safe_voltage_v"),
        (lambda: [ProposedStep({"samples": 10**6}, "")], "max_samples"),
        (lambda: [ProposedStep({"volts": 1}, "")], "volts"),
        (lambda: [ProposedStep({}, "", ("absent",))], "does not measure"),
        (lambda: [ProposedStep({"channels": ["ch9"]}, "")], "ch9"),
        (lambda: [1 / 0], "ZeroDivisionError"),
    ],
)
def test_a_proposal_that_cannot_be_used_is_left_out_with_its_reason(choice_with, propose, why):
    choice = choice_with(propose)
    assert "level" not in [each.step.test for each in choice.steps]
    assert any(why in each.why for each in choice.left_out if "level" in each.what)
    assert "sine" in [each.name for each in choice.steps]


def test_a_package_that_fails_half_way_leaves_no_step_behind(choice_with):
    choice = choice_with(lambda: (ProposedStep({"level_v": 1 / n}, "") for n in (1, 0)))
    assert "level" not in [each.name for each in choice.steps]


def test_a_proposal_may_have_numpys_numbers_and_words_on_several_lines(choice_with):
    table = {"samples": np.int64(512), "channels": ("ch0", "ch1")}
    choice = choice_with(lambda: [ProposedStep(table, "a\nlevel", notes={"samples": "a\nfew"})])
    written = tomllib.loads(sequence_text(choice, "P"))["steps"][-1]
    assert (written["test"], written["samples"], written.get("name")) == ("level", 512, None)


@pytest.mark.slow
def test_a_step_that_asks_for_no_limit_stays_in_the_test(small, install, monkeypatch):
    proposals = [ProposedStep({"record_only": True}, "for the record", judged=())]
    monkeypatch.setattr(Level, "propose", lambda surveyed: proposals, raising=False)
    monkeypatch.setattr("station.steps.Level", Level, raising=False)
    install("level", "station.steps:Level")
    assert small.station(*LEARN, stdin=lines(*(f"G{n}" for n in range(6)))).status == 0
    assert tomllib.loads(small.read("out/sequences/production.toml"))["steps"][-1]["record_only"]


@pytest.fixture
def limit_of(install, monkeypatch):
    """Return the limit that a quantity gets from some readings, and the warnings about it."""

    def learn(quantity, values):
        monkeypatch.setattr(Level, "quantities", {"x": quantity})
        monkeypatch.setattr("station.steps.Level", Level, raising=False)
        install("level", "station.steps:Level")
        proposal = learned(plan_of({"test": "level"}), runs_of(level={"x": values}))
        return proposal.limits[0].limit, [each for each in proposal.warnings if "level x" in each]

    return learn


@pytest.mark.parametrize(("side", "way"), [("high", 1), ("low", -1)])
@pytest.mark.parametrize(("sigma_db", "margin_db", "room_db"), [(0.01, 3, 3), (0, 0, 1)])
def test_a_level_keeps_its_margin_or_one_step_in_decibels(
    limit_of, side, way, sigma_db, margin_db, room_db
):
    quantity = Quantity("dB", bad_side=side, per_decade=20, least_margin=margin_db)
    limit, _ = limit_of(quantity, normal(-81 * way, sigma_db))
    assert room_db <= way * getattr(limit, side) + 81 <= 1.2 * room_db


@pytest.mark.parametrize("unit", ["A", "uA", "\N{GREEK SMALL LETTER MU}A", "nA", "uW"])
def test_a_current_or_a_power_gets_a_tenth_however_its_unit_is_typed(limit_of, unit):
    limit, _ = limit_of(unit, normal(0.12, 1e-5))
    assert (limit.low, limit.high) == pytest.approx((0.108, 0.132), abs=0.002)


def test_a_current_is_taken_to_scatter_evenly(limit_of):
    # Student's limit for 1 in 27,000 a side is 4.2 to 4.7 σ, and rounding adds up to a fifth.
    limit, _ = limit_of("A", normal(1, 0.05))
    assert 4.2 < (1 - limit.low) / 0.05 < 5.7


@pytest.mark.parametrize(("unit", "value", "warnings"), [("", 1, 1), ("A", 0, 1), ("V", 1.25, 0)])
def test_a_constant_that_shows_no_scale_gets_a_warning(limit_of, unit, value, warnings):
    assert len(limit_of(unit, normal(value, 0))[1]) == warnings


def test_a_second_proposal_of_one_name_is_left_out(choice_with):
    choice = choice_with(lambda: [ProposedStep({}, "")] * 2)
    assert [each.name for each in choice.steps].count("level") == 1


def test_a_proposal_costs_its_capture_and_waits_out_a_tail(choice_with):
    chosen = choice_with(lambda: [ProposedStep({}, "")], high_pass_hz=1.0).steps[-1]
    # 0.4 % of 4,096 codes takes over three time constants to sink under one.
    assert chosen.step.settle_s > 3 / (2 * 3.14)
    assert chosen.seconds == pytest.approx(chosen.step.settle_s + 4880 / 48800)
    assert chosen.judged == ("mean_lsb",)


@pytest.mark.parametrize("test", BUILT_IN)
def test_a_built_in_step_decides_whether_learn_uses_it_and_declares_every_quantity(test):
    assert "propose" in vars(TESTS[test])
    assert all(isinstance(each, Quantity) for each in TESTS[test].quantities.values())


def test_the_declared_key_figures_rank_as_on_released_certificates():
    of_other_steps = ("crosstalk_db", "corner_hz", "flatness_db")
    expected = [name for name in KEY_FIGURES if name not in of_other_steps]
    assert plan_of(HISTOGRAM, DC, SINE).key_figures == expected


@pytest.mark.parametrize(
    "arguments", [{"bad_side": "upper"}, {"per_decade": 20}, {"least_margin": -1}]
)
def test_a_quantity_that_makes_no_sense_is_refused(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        Quantity("dB", **arguments)


def test_a_step_in_a_file_beside_the_fixture_is_chosen_too(small):
    small.write("fixtures/my.py", "\n".join(code_blocks(ROOT / "docs/extending.md", "python")))
    small.write(FIXTURE, f'plugins = ["my.py"]\n{small.read(FIXTURE)}')
    _, plan = planned(small, made_up())
    assert plan.steps[-1].step.test == "RippleStep"
