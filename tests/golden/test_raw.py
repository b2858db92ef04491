import subprocess

import numpy as np
import pytest

from station.errors import InputError
from station.spice.raw_boards import RawRuns
from station.spice.raw_file import is_raw, read_raw
from tests.golden.raw_files import write_raw
from tests.support import program, shared_file

TAU_S, HALF_S = 100e-6, 0.5e-3
TIME_S = 4e-3 * np.linspace(0, 1, 3001) ** 1.3
STEP_V = 1 - np.exp(-TIME_S / TAU_S)
# An RC filter under a square wave from 0 to 1 V turns round at these two levels.
TURNS_V = 0.5 + 0.5 * np.tanh(HALF_S / TAU_S / 2) * np.array([-1, 1])


def square_v(half_s=HALF_S):
    ages_s = TIME_S - half_s * np.arange(20)[:, None]
    return (-1) ** np.arange(20) @ (1 - np.exp(-ages_s.clip(0) / TAU_S))


@pytest.mark.parametrize(
    ("name", "points", "source"),
    [("ltspice_rc.raw", 558, "v(source)"), ("ltspice_rl_double.raw", 3377, "v(n001)")],
)
def test_files_that_ltspice_wrote(name, points, source):
    path = shared_file(f"captures/{name}")
    (plot,) = read_raw(path)
    assert len(plot["time"]) == points
    assert (np.diff(plot["time"]) > 0).all()
    # Both are series circuits, so one current flows through the source and the resistor.
    assert np.abs(plot["i(v1)"]) == pytest.approx(np.abs(plot["i(r1)"]), abs=1e-6)
    with pytest.raises(InputError, match="it is a sine"):
        RawRuns.read([path], source, None)


@pytest.mark.parametrize(
    "layout",
    [
        {},
        {"flags": "double"},
        {"flags": "fastaccess"},
        {"encoding": "cp1252"},
        {"text": True},
        {"text": True, "encoding": "utf-8-sig", "newline": "\r\n"},
    ],
)
def test_each_step_of_each_layout_is_a_run(tmp_path, layout):
    runs = [(TIME_S, STEP_V), (TIME_S[:99], 2 * STEP_V[:99])]
    path = write_raw(tmp_path / "a.out", runs, **layout)
    assert is_raw(path)
    plots = read_raw(path)
    for plot, (time_s, out_v) in zip(plots, runs, strict=True):
        assert plot["time"] == pytest.approx(time_s)
        assert plot["v(out)"] == pytest.approx(out_v)


def test_a_title_may_hold_a_character_of_two_utf_16_units(tmp_path):
    path = write_raw(tmp_path / "a.raw", [(TIME_S, STEP_V)])
    path.write_bytes(path.read_bytes().replace(*(c.encode("utf-16-le") for c in ("Zoë", "𠮷田"))))
    assert read_raw(path)[0]["v(out)"] == pytest.approx(STEP_V)


def test_a_netlist_with_a_title_is_no_raw_file(tmp_path):
    (tmp_path / "a.cir").write_text("Title: a divider\nR1 in out 1k\n")
    assert not is_raw(tmp_path / "a.cir")


@pytest.mark.parametrize("kind", ["binary", "ascii"])
def test_runs_that_ngspice_appended_to_one_file(tmp_path, kind):
    analyses = "ac dec 2 1 1k", "tran 1u 4m", "op", "tran 2u 3m"
    (tmp_path / "a.cir").write_text(
        "rc\nV1 in 0 AC 1 PULSE(0 1 0 1n 1n 0.5m 1m)\nR1 in out 1k\nC1 out 0 100n\n"
        f".control\nset filetype={kind}\nset appendwrite\n"
        + "".join(f"{analysis}\nwrite a.raw\n" for analysis in analyses)
        + "quit\n.endc\n.end\n"
    )
    subprocess.run([program("ngspice"), "-b", "a.cir"], cwd=tmp_path, capture_output=True)
    runs = RawRuns.read([tmp_path / "a.raw"], None, None)
    assert (runs.frequency_hz, len(runs.waves_v)) == (1000, 2)
    for wave_v in runs.waves_v.values():
        assert [wave_v.min(), wave_v.max()] == pytest.approx(TURNS_V, abs=1e-3)


def test_one_step_gives_the_response_to_a_square_wave(tmp_path):
    path = write_raw(tmp_path / "a.raw", [(TIME_S, STEP_V)])
    (wave_v,) = RawRuns.read([path], None, 1000).waves_v.values()
    assert [wave_v.min(), wave_v.max()] == pytest.approx(TURNS_V, abs=1e-4)


@pytest.mark.parametrize(
    ("run", "message"),
    [
        ((TIME_S[:400], STEP_V[:400]), "step has not settled"),
        ((TIME_S, square_v(0.55e-3)), r"909\.\d+ Hz, not 1000 Hz"),
        ((TIME_S, square_v() + 50 * TIME_S), "last two periods differ"),
        ((TIME_S, 0 * TIME_S), "fewer than two rising edges"),
        ((TIME_S, np.nan * TIME_S), "no finite waveform"),
    ],
)
def test_one_unfit_run_is_named_and_not_dropped(tmp_path, run, message):
    path = write_raw(tmp_path / "a.raw", [(TIME_S, square_v()), run])
    with pytest.raises(InputError, match=rf"a\.raw, run 2 .*{message}"):
        RawRuns.read([path], None, None)


@pytest.mark.parametrize("text", [False, True])
@pytest.mark.parametrize("kept", [0, 100, 500, -100])
def test_a_cut_file_is_refused(tmp_path, text, kept):
    path = write_raw(tmp_path / "a.raw", [(TIME_S, STEP_V)], text=text)
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(InputError, match=r"cut short|not a \.raw file"):
        read_raw(path)
