"""The guards between a step and the instruments, which the checks of the files cannot reach."""

from contextlib import nullcontext
from datetime import UTC, datetime
from types import SimpleNamespace
from unittest.mock import MagicMock, Mock

import numpy as np
import pytest

from drivers import LinkError, Waveform
from drivers.commands import Command
from station.bench.generator_error import measure_generator
from station.bench.rack import Site
from station.bench.site_bench import SiteBench
from station.bench.step_bench import StepBench
from station.config.fixture import Fixture
from station.errors import StationError
from station.golden import Window
from station.runs import Run, Trace
from station.sequencer.judge import record_step
from station.sequencer.plan import PlannedStep
from station.steps import Finding
from station.steps.pulse import PulseStep
from station.steps.tones import capture_tones
from station.steps.window_criterion import WindowCriterion
from tests.support import ROOT

FIXTURE = Fixture.model_validate(
    {
        "safe_voltage_v": [-1.0, 2.0],
        "board": {
            "channels": 2,
            "sample_rate_hz": 1e4,
            "bits": 12,
            "coding": "signed",
            "full_scale_vpp": 4.096,
            "max_samples": 1024,
        },
        "virtual": {},
    }
)
LEVEL = Waveform("dc", offset_v=1.0)


class Bench:
    """A site's bench on instruments that only note what is done to them, in order."""

    def __init__(self, capture=lambda samples: np.full((2, samples), 1000)):
        self.events = []
        driver = SimpleNamespace(
            arrival_rate=None,
            apply=self.events.append,
            output_off=lambda: self.events.append("off"),
            verify=lambda: self.events.append("verify"),
            capture=lambda samples: (self.events.append("capture"), capture(samples))[1],
        )
        link = Mock(started=lambda: driver, opened=lambda: driver)
        stop = MagicMock(wait=self.events.append, interruptible=nullcontext)
        rack = SimpleNamespace(generator=link, output_off=driver.output_off)
        self.site = SiteBench(FIXTURE, rack, Site(1, link), stop, lambda _: True)
        self.step = StepBench(self.site, FIXTURE.board)


@pytest.mark.parametrize(
    "waveform",
    [
        Waveform("dc", offset_v=-1.01),
        Waveform("sine", 100, 2.0, 1.01),
        Waveform("sine", 100, 2.0, dither_vpp=0.1),
        Waveform("dc", offset_v=float("nan")),
    ],
)
def test_a_waveform_that_a_step_did_not_declare_must_still_be_safe(waveform):
    bench = Bench()
    with pytest.raises(StationError, match="safe_voltage_v"):
        bench.step.acquire(waveform, 64, 0)
    assert bench.events == []


def test_so_must_its_length_fit_the_board():
    with pytest.raises(StationError, match="max_samples"):
        Bench().step.acquire(LEVEL, 1025, 0)


def test_a_new_stimulus_settles_once_and_is_verified_after_each_capture():
    bench = Bench()
    for _ in range(2):
        bench.step.acquire(LEVEL, 64, 0.25)
    assert bench.events == [LEVEL, 0.25, "capture", "verify", "capture", "verify"]


@pytest.mark.parametrize(
    ("codes", "words"),
    [
        (np.full((2, 64), 2048), "cannot hold"),
        (np.full((2, 64), -2049), "cannot hold"),
        (np.zeros((2, 63), int), "shape"),
        (np.zeros((64, 2), int), "shape"),
        (np.zeros((2, 64), int), "no channel sees"),
        (np.tile(np.minimum(np.arange(64) * 200, 1000), (2, 1)), "still arriving"),
    ],
)
def test_samples_that_no_sound_bench_gives_reach_no_step(codes, words):
    with pytest.raises(StationError, match=words):
        Bench(lambda _: codes).step.acquire(LEVEL, 64, 0)


def test_a_long_test_may_have_more_retries_than_a_short_one():
    def spoilt_when(is_spoilt):
        tries = iter(range(1000))

        def capture(samples):
            if is_spoilt(next(tries)):
                raise LinkError("damaged")
            return np.full((2, samples), 1000)

        bench = Bench(capture)
        for _ in range(100):
            bench.step.acquire(LEVEL, 64, 0)
        return bench.site.links.retries

    assert len(spoilt_when(lambda number: number % 25 == 0)) == 5
    with pytest.raises(StationError, match="cannot be trusted"):
        spoilt_when(lambda number: number % 10 == 0)


def test_a_filter_may_peak_once_a_lower_tone_has_had_the_right_size():
    def run(*tones_hz):
        def capture(samples):
            tone = next(each for each in bench.events[::-1] if isinstance(each, Waveform))
            peak = 500 * (2 if tone.frequency_hz > 1000 else 1)
            wave = peak * np.sin(2e-4 * np.pi * tone.frequency_hz * np.arange(samples))
            return np.tile(np.round(wave), (2, 1)).astype(int)

        bench = Bench(capture)
        return [capture_tones(bench.step, Waveform("sine", hz, 1.0), 1024, 0) for hz in tones_hz]

    assert run(310, 3100)[1][1].max() == 1000
    with pytest.raises(StationError, match=r"sees 20\d%"):
        run(3100)


@pytest.mark.parametrize(("share", "verdict"), [(0.98, "PASS"), (1.02, "FAIL")])
def test_the_edge_of_the_window_is_the_limit(share, verdict):
    path = ROOT / "limits/virtual-board.window.json"
    window = Window.from_text(path.read_text(encoding="utf-8"), path.name)
    band = window.band("ch0")
    frame = band.reference.copy()
    frame[20] += 1
    frame[20] += share / window.check("ch0", frame).window_ratio - 1
    step = PulseStep(test="pulse", name="pulse", frequency_hz=763, amplitude_vpp=3)
    planned = PlannedStep(step, FIXTURE.board, {"ch0": {}}, (WindowCriterion(window, 763.0),))
    run = Run("id", "SN1", None, datetime.now(UTC))
    record_step(run, planned, {"ch0": Finding(trace=Trace("pulse", frame, {}))})
    judged = {each.name: each for each in run.measurements}
    assert judged["window_ratio"].verdict == verdict
    assert (judged["window_ratio"].high, judged["shape_ratio"].high) == (1, 1)


def test_a_prompt_has_the_output_off_and_a_command_makes_the_board_settle_again():
    bench = Bench()
    bench.site.links.send = Mock()
    for interruption in (
        lambda: bench.step.prompt("Move it"),
        lambda: bench.step.send(Command("gain 8")),
    ):
        bench.step.acquire(LEVEL, 64, 0.25)
        interruption()
    bench.step.acquire(LEVEL, 64, 0.25)
    whole = [LEVEL, 0.25, "capture", "verify"]
    assert bench.events == [*whole, "off", *whole, *whole]


def test_a_buffer_that_wraps_within_a_capture_is_refused():
    half = np.round(np.random.default_rng(0).normal(1000, 2, (2, 256))).astype(int)
    with pytest.raises(StationError, match="within one capture"):
        Bench(lambda _: np.tile(half, 2)).step.acquire(LEVEL, 512, 0)


def test_a_step_between_two_levels_may_show_in_full_behind_ac_coupling():
    readings = iter([-500, 1000])
    bench = Bench(lambda samples: np.full((2, samples), next(readings)))
    bench.step.acquire(Waveform("dc", offset_v=-0.5), 64, 0, expect_signal=False)
    codes = bench.step.acquire(Waveform("dc", offset_v=0.5), 64, 0, expect_signal=False)
    assert codes.min() == 1000


def test_making_the_bench_safe_may_retry_however_many_retries_the_test_had():
    bench, attempt = Bench(), Mock(side_effect=[LinkError("lost"), "undone"])
    bench.site.links.retries += ["lost"] * 2
    bench.site.end()
    assert bench.site.links.retrying(attempt) == "undone"


def test_the_generator_is_measured_inside_the_safe_voltage_and_corrected_in_every_level():
    levels_v = []
    error = measure_generator(
        FIXTURE, lambda level: (levels_v.append(level.offset_v), 1.02 * level.offset_v + 0.01)[1]
    )
    assert -1 <= min(levels_v) < max(levels_v) <= 2
    fixed = error.corrected(Waveform("sine", 50, 1.02, 0.52, dither_vpp=0.102))
    assert fixed == Waveform("sine", 50, 1.0, 0.5, dither_vpp=0.1)


@pytest.mark.parametrize("output", [lambda v: 1.06 * v, lambda v: v + 0.02 * v**2])
def test_a_generator_that_is_far_off_or_bent_is_not_corrected(output):
    with pytest.raises(StationError, match="from the generator"):
        measure_generator(FIXTURE, lambda level: output(level.offset_v))
