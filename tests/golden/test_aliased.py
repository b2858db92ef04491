"""Edges that alias: measuring them in equivalent time, and windows that hold at any clock."""

import numpy as np
import pytest

from station.analysis import measure_pulse
from tests.golden import aliased_boards
from tests.golden.aliased_boards import STEP_LSB, TAU_SAMPLES, record
from tests.workspace import station


@pytest.mark.parametrize("period", [60.81, 64.19, 67.31])
def test_a_one_pole_edge_is_rebuilt_whatever_the_clock(rng, period):
    tau = TAU_SAMPLES * period / 64
    pulse = measure_pulse(record(rng, period, tau), 1.0, nominal_period_samples=64)
    assert pulse.rise_time_s == pytest.approx(np.log(9) * tau, rel=0.04)
    assert pulse.overshoot_pct < 0.3
    orders = np.arange(1, 32, 2)
    theory = 2 * STEP_LSB / (np.pi * orders) / np.hypot(1, 2 * np.pi * orders * tau / period)
    assert np.abs(np.fft.rfft(pulse.aligned))[orders] / 32 == pytest.approx(theory, abs=0.5)


@pytest.mark.parametrize("period", [64, 64.02, 64.0625, 63.5])
def test_phases_that_repeat_or_creep_do_not_resolve_an_edge(rng, period):
    pulse = measure_pulse(record(rng, period))
    assert not pulse.sampling.resolved
    assert "aliasing spoils" in pulse.warnings[0]


def test_a_spike_does_not_bend_an_aliased_edge(rng):
    clean = record(rng, 64.31)
    spiked = clean.copy()
    spiked[np.flatnonzero(np.abs(np.gradient(clean)) < 3)[500]] += 900
    pulse = measure_pulse(spiked)
    assert pulse.spikes == 1
    assert pulse.aligned == pytest.approx(measure_pulse(clean).aligned, abs=1)


@pytest.mark.slow
def test_a_window_from_crystal_boards_holds_at_any_clock(rng):
    window = aliased_boards.window([aliased_boards.draw(rng, 2e-5, channels=2) for _ in range(12)])
    for tolerance in (2e-5, 0.015, 0.05, 0.05):
        assert aliased_boards.passes(window, aliased_boards.draw(rng, tolerance, channels=2))
        for factor, cause in ((1e-4, "times as high"), (2, "% low")):
            bad = aliased_boards.draw(rng, tolerance, factor, channels=1)
            assert window.check("ch0", bad.pulses["ch0"].aligned).cause.endswith(cause)


def write_files(folder, records):
    files = [folder / f"{number}.npy" for number in range(len(records))]
    for file, each in zip(files, records, strict=True):
        np.save(file, each)
    return files


def boards(rng, period, count):
    return [
        record(
            rng, period, TAU_SAMPLES * rng.normal(1, 0.017), rng.normal(1, 0.003), rng.normal(0, 3)
        )
        for _ in range(count)
    ]


def lone_step(rng):
    return np.round(2000 * np.tanh((np.arange(1024) - 300) / 5) + rng.normal(0, 0.5, 1024))


def test_files_that_repeat_their_phases_get_no_rate(rng, tmp_path):
    files, out = write_files(tmp_path, boards(rng, 64, 8)), tmp_path / "w.json"
    refused = station("golden", "build", *files, "--out", out)
    assert (refused.status, refused.out, out.exists()) == (2, "", False)
    assert "cannot support a window" in refused.err
    plain = station("golden", "build", *files, "--out", out, "--band", 900)
    assert plain.status == 0
    assert "edge aliases" in plain.err


def test_an_unresolved_edge_or_a_lone_step_gets_no_verdict(rng, tmp_path):
    no_capacitor = record(rng, 64.31, 1e-4)
    records = [*boards(rng, 64.31, 13), no_capacitor, record(rng, 64 + 1 / 3), lone_step(rng)]
    files, out = write_files(tmp_path, records), tmp_path / "w.json"
    assert station("golden", "build", *files[:12], "--out", out).status == 0
    checked = station("golden", "check", out, *files[12:], "--json").json
    assert [each["verdict"] for each in checked] == ["PASS", "FAIL", "ERROR", "ERROR"]
    assert "lone step" in checked[-1]["channels"][0]["cause"]


def test_a_sharp_edge_that_does_not_alias_needs_no_other_phases(rng, tmp_path):
    orders = np.arange(1, 30, 2)[:, None]
    records = []
    for _ in range(8):
        phases = 2 * np.pi * (rng.random() + np.arange(1024) / 64)
        wave = rng.normal(1e5, 300) * (np.sin(orders * phases) / orders).sum(axis=0)
        records.append(np.round(wave + rng.normal(rng.normal(0, 50), 1, 1024)))
    files = write_files(tmp_path, records)
    assert station("golden", "build", *files, "--out", tmp_path / "w.json").status == 0


def test_a_lone_step_is_refused_as_a_golden_board(rng, tmp_path):
    (lone,), out = write_files(tmp_path, [lone_step(rng)]), tmp_path / "w.json"
    refused = station("golden", "build", lone, lone, lone, "--out", out)
    assert (refused.status, out.exists()) == (2, False)
    assert "lone step" in refused.err
