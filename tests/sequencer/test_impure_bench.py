"""Hum, and a generator's noise and distortion, are never taken for the board's."""

import math
import re

import numpy as np
import pytest

from station.analysis.shared_errors import noise_under_tone, steady_distortion, tone_errors
from tests.bench_in_process import benches_in_process
from tests.workspace import CHECK, FIXTURE, LIMITS, Workspace

SAMPLES, BINS = 4096, 42.07
PHASES = 2 * np.pi * BINS / SAMPLES * np.arange(SAMPLES)
LSB_V = 5 / 4096
# With the reference board's filter, whose noise bandwidth is 6.07 kHz, this is 6.4 LSB.
NOISY = {"generator_noise_v_per_root_hz": 1e-4}


@pytest.fixture
def bench(tmp_path, monkeypatch):
    monkeypatch.setattr("station.bench.settling._SHORTEST_WATCH_S", 0)
    monkeypatch.setattr("station.learning.probing.sweep._HOLD_S", 0)
    workspace = Workspace(tmp_path).quick()
    workspace.edit(FIXTURE, "bits = 12", "bits = 12\nmax_samples = 4096")
    fixture = workspace.read(FIXTURE).replace("channels = 8 ", "channels = 2 ")
    workspace.write(FIXTURE, re.sub(r"(?s)\[switches.relays.*(?=\[virtual\])|BAD-.*", "", fixture))
    with benches_in_process():
        yield workspace


def two_channels(wave):
    noise = np.random.default_rng(1).normal(size=(2, SAMPLES))
    return tone_errors(wave * np.array([[1], [-1]]) + noise, np.array([BINS]))


@pytest.mark.parametrize(
    ("shared", "outside"),
    [
        (lambda noise: 1000 * np.cos(PHASES) + 5 * noise, 5),
        (lambda noise: 1000 * np.cos(PHASES + 0.01 * noise), 0),
        (lambda noise: (1000 + 10 * noise) * np.cos(PHASES), 0),
        (lambda _noise: 1000 * np.cos(PHASES) + 5 * np.sin(20 * np.cos(PHASES)), 0),
    ],
    ids=["added noise", "one clock", "one reference", "one converter"],
)
def test_what_the_channels_of_one_board_share_is_not_the_generators_noise(shared, outside):
    wave = shared(np.random.default_rng(2).normal(size=SAMPLES))
    assert noise_under_tone(two_channels(wave)).outside == pytest.approx(outside, rel=0.05)


@pytest.mark.parametrize(
    ("bend", "share"),
    [(np.square, 0), (np.sign, 0), (np.zeros_like, 0.01)],
    ids=["square", "step", "none"],
)
def test_only_harmonics_that_keep_their_share_at_two_levels_are_the_generators(bend, share):
    tones = (level * (np.cos(PHASES) + share * np.cos(3 * PHASES + 1)) for level in (1, 0.25))
    large, small = (two_channels(1e4 * (each + 0.01 * bend(each))) for each in tones)
    assert steady_distortion(large, small) == pytest.approx(share, rel=0.02)


def test_check_names_hum_with_its_size_and_does_not_say_ready(bench):
    assert "is ready" in bench.station(*CHECK).out
    said = bench.make_imperfect(hum_v=5 * LSB_V, mains_hz=60).station(*CHECK).out
    found = re.search(r"warning: there is mains hum on ch0, ch1, seen at (\S+) Hz: (\S+) LSB", said)
    assert [float(each) for each in found.groups()] == pytest.approx([60, 5], rel=0.06)
    assert "is ready" not in said


def test_learn_refuses_an_impure_bench_until_the_fixture_declares_it(bench):
    bench.make_imperfect(generator_thd_dbc=-45, **NOISY)
    bench.edit(FIXTURE, "max_samples = 4096", "max_samples = 1024")
    outcome = bench.station("learn", "--fixture", FIXTURE, "--out", "out", "--serial", "A")
    assert (outcome.status, (bench.folder / "out").exists()) == (2, False)
    advised = dict(re.findall(r"give (\w+) = (-\d+)", outcome.err))
    noise_dbc = 20 * math.log10(1e-4 * 6070**0.5 / (0.85 * 5 / 8**0.5))
    assert int(advised["noise_dbc"]) == pytest.approx(noise_dbc, abs=1.5)
    assert int(advised["thd_dbc"]) == pytest.approx(-45, abs=1.5)

    bench.edit(FIXTURE, "thd_dbc = -100.0", "\n".join(map(" = ".join, advised.items())))
    said = bench.station(*CHECK).out
    assert ("hides a noisy board" in said, "under [generator]" in said) == (True, False)


def test_a_failure_that_the_generators_noise_could_cause_is_an_error(bench):
    bench.make_imperfect(**NOISY).write(LIMITS, "[sine]\nsnr_db = { low = 55 }\n")
    bench.give_faults({"NOISY": ["ch1 noise 20"]})
    assert bench.run("GOOD").json[0]["verdict"] == "FAIL"
    bench.edit(FIXTURE, "thd_dbc = -100.0", "noise_dbc = -45")
    good, noisy = bench.run("GOOD", "NOISY").json
    assert (good["verdict"], noisy["verdict"]) == ("ERROR", "FAIL")
    assert "the generator's own noise of -45 dBc could cause" in good["error"]
