"""`run --keep-captures`: the files give the run's own figures, and never cost a verdict."""

import errno
import re
import shutil
from types import SimpleNamespace

import numpy as np
import pytest

from station.captures import read_capture
from tests.workspace import RUN, Workspace, measurement

pytestmark = pytest.mark.system

KEEP = ("--keep-captures", "kept")
SINE = {"test": "sine", "frequency_hz": 1000, "amplitude_vpp": 4.5, "samples": 1024}
DC = {"test": "dc", "span_v": 2.0}
ANY_OFFSET = "[dc]\noffset_lsb = { low = -1e6 }\n"
MCU_STEPS = {
    # Past Nyquist, where only the stimulus tells which line is the tone.
    "sine": {"frequency_hz": 6100, "samples": 1024, "band_hz": [900, 4500], "highest_harmonic": 3},
    "two-tone": {"frequencies_hz": [300, 410], "samples": 1024, "band_hz": [200, 600]},
    "pulse": {"frequency_hz": 97.3, "frame_samples": 32, "settle_pct": 8},
    "histogram": {"stimulus": "ramp", "amplitude_vpp": 3.4, "samples": 2048, "captures": 2},
    "linearity": {"amplitude_vpp": 3.4, "samples": 4096},
}
FIGURES = {
    "sine": ["sinad_db", "snr_db", "thd_dbc", "enob_bits", "amplitude_dbfs"],
    "two-tone": ["sfdr_dbc", "imd3_dbc"],
    "pulse": ["high_level", "rise_time_s", "settling_time_s", "duty_pct"],
    "histogram": ["inl_min_lsb", "inl_max_lsb", "dnl_max_lsb", "codes_exercised"],
    "linearity": ["inl_min_lsb", "inl_max_lsb", "dnl_max_lsb"],
}


def kept(workspace, run, pattern="*"):
    return sorted((workspace.folder / run["captures"]).glob(pattern))


@pytest.fixture(scope="module")
def mcu(tmp_path_factory):
    """A board whose clock is 1 % off, and that needs several captures for a long record."""
    workspace = Workspace(tmp_path_factory.mktemp("mcu"), "mcu")
    steps = ({"test": test, "amplitude_vpp": 3.0} | keys for test, keys in MCU_STEPS.items())
    workspace.steps(*steps, limits="[sine]\nsinad_db = { low = 0 }\n")
    outcome = workspace.run("A", options=KEEP)
    assert outcome.status == 0, outcome.err
    return workspace, outcome.json[0]


@pytest.mark.parametrize("test", FIGURES)
def test_analyze_gives_the_runs_own_figures_with_no_options(mcu, test):
    workspace, run = mcu
    files = kept(workspace, run, f"*_{test}_*")
    is_pooled = test in ("histogram", "linearity")
    (found,) = workspace.station("analyze", test, *files[0 if is_pooled else -1 :], "--json").json
    clock_error_ppm = measurement(run, "sine", "clock_error_ppm", "ch0")["value"]
    assert abs(clock_error_ppm) > 10_000
    assert found["sample_rate_hz"] == pytest.approx(10_000 + clock_error_ppm / 100, rel=1e-4)
    for channel in found["channels"]:
        for name in FIGURES[test]:
            stored = measurement(run, test, name, channel["name"])["value"]
            assert channel[name] == pytest.approx(stored, rel=1e-4), name


def test_an_option_wins_over_the_file(mcu):
    workspace, run = mcu
    file = kept(workspace, run, "*_sine_*")[-1]
    outcome = workspace.station("analyze", "sine", file, "--highest-harmonic", 5, "--json")
    assert len(outcome.json[0]["channels"][0]["harmonics_dbc"]) == 4


def test_captures_of_two_stimuli_are_not_pooled(mcu):
    workspace, run = mcu
    files = [kept(workspace, run, f"*_{test}_*")[0] for test in ("histogram", "two-tone")]
    outcome = workspace.station("analyze", "histogram", *files)
    assert (outcome.status, "files of one stimulus" in outcome.err) == (2, True)


def test_files_are_named_by_order_and_step_and_say_what_was_applied(workspace):
    crosstalk = SINE | {"test": "crosstalk", "channels": ["ch3", "ch5"]}
    outcome = workspace.steps(DC, crosstalk, limits=ANY_OFFSET).station(
        *RUN, "--serial", "SN1", *KEEP
    )
    (folder,) = (workspace.folder / "kept").iterdir()
    assert f"captures: {folder.relative_to(workspace.folder)}" in outcome.out
    names = sorted(each.stem for each in folder.iterdir())
    assert names[:3] == ["01_dc_0V", "02_dc_-1V", "03_dc_1V"]
    assert names[3:] == [
        f"0{n}_crosstalk_4.5Vpp{ch}" for n, ch in enumerate(["", "_ch3", "_ch5"], 4)
    ]
    shown = workspace.station("inspect", folder / f"{names[-1]}.npz").out
    assert re.search(r"SN1, crosstalk step: sine of [\d.]+ Hz, 4.5 Vpp about 0 V, on ch5 al", shown)


def test_each_site_and_retest_has_a_folder_that_windows_takes(workspace):
    serials = ["CON.1", 'a/../b:*?"', "con.1", "L" * 64]
    workspace.make_imperfect(sites=2).steps(DC, limits=ANY_OFFSET)
    runs = workspace.run(*serials, *serials[:2], options=KEEP).json
    folders = [each.name.lower() for each in (workspace.folder / "kept").iterdir()]
    assert len(set(folders)) == len(runs) == 6
    assert all(re.fullmatch(r"[a-z0-9_-]{20,80}", each) for each in folders)
    for run in runs:
        idle = read_capture(kept(workspace, run)[0]).channels[7].samples
        assert idle.mean() == measurement(run, "dc", "offset_lsb", "ch7")["value"]


def test_the_capture_that_was_refused_is_kept(workspace):
    workspace.steps(SINE, DC, limits=ANY_OFFSET).give_faults({"A": ["board loses-samples 2e-3"]})
    (run,) = workspace.run("A", options=KEEP).json
    assert (run["verdict"], "_ERROR_" in run["captures"]) == ("ERROR", True)
    (file,) = kept(workspace, run, "01_*")
    (found,) = workspace.station("analyze", "sine", file, "--channel", "ch0", "--json").json
    assert "slipped" in found["channels"][0]["flags"]


def test_an_aborted_run_keeps_what_it_had_taken(workspace, monkeypatch):
    def interrupt(*_arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr("station.steps.sine.SineStep.run", interrupt)
    (run,) = workspace.steps(DC, SINE, limits=ANY_OFFSET).run("A", options=KEEP).json
    assert (run["verdict"], len(kept(workspace, run))) == ("ABORTED", 3)


def test_a_folder_that_cannot_be_written_is_refused_before_any_board(workspace):
    workspace.quick().write("kept", "a file")
    outcome = workspace.run("A", options=KEEP)
    assert (outcome.status, outcome.out) == (2, "")
    assert "Captures cannot be kept in kept" in outcome.err


@pytest.mark.parametrize("fault", ["nearly full", "write fails"])
def test_a_disk_that_fills_costs_a_warning_and_no_verdict(workspace, monkeypatch, fault):
    def fail(path, **_arrays):
        path.write_bytes(b"PK")
        raise OSError(errno.ENOSPC, "No space left on device")

    free_bytes = iter([1e12, 1e6])
    if fault == "nearly full":
        monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=next(free_bytes)))
    else:
        monkeypatch.setattr(np, "savez", fail)
    outcome = workspace.quick().run("A", options=KEEP)
    assert (outcome.status, outcome.json[0]["captures"]) == (0, None)
    assert "Warning: The captures of A cannot be kept" in outcome.err
    assert not list((workspace.folder / "kept").iterdir())


@pytest.mark.parametrize(
    ("change", "status", "words"),
    [
        ({"codes": np.arange(8 * 64).reshape(8, 64) % 3 % 2}, 0, "ch7"),
        ({"codes": np.full((3, 64), 5000)}, 0, "do not fit the board's 12 unsigned bits"),
        ({"codes": np.zeros((2, 2, 64))}, 2, "not channels × samples"),
        ({"station_setup": '{"sample_rate_hz": "fast"}'}, 2, "is damaged"),
    ],
)
def test_odd_codes_are_shown_as_they_are_and_damage_is_named(mcu, tmp_path, change, status, words):
    workspace, run = mcu
    with np.load(kept(workspace, run)[0]) as arrays:
        np.savez(tmp_path / "odd.npz", **{**arrays, **change})
    outcome = workspace.station("inspect", tmp_path / "odd.npz")
    assert (outcome.status, words in outcome.out + outcome.err) == (status, True)
