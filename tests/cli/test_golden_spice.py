"""`golden spice`, `coverage`, `show` and `compare`, and `build` with a netlist."""

import json
from importlib import import_module

import numpy as np
import pytest

from tests.golden.raw_files import write_raw
from tests.support import program
from tests.workspace import FIXTURE, LIMITS, SEQUENCE, Workspace, station

SHIPPED = "limits/virtual-board.window.json"
SPICE = "limits/spice.json"
# Two buffered poles of 100 µs and 50 µs, a gain of -2, a bias, and a part that does nothing.
AMPLIFIER = """amplifier
Vin in 0 AC 1
R1 in a 10k
C1 a 0 10n
E1 b 0 a 0 -2
R2 b c 5k
C2 c 0 10n
B1 out 0 V=V(c)+4
Rload out 0 1k
"""


def write_capture(path, rng, taus_s=(100e-6, 50e-6)):
    """Write what that amplifier's converter reads of 3 Vpp, on a full scale of 5 V."""
    orders, taus_s = np.arange(1, 400, 2), taus_s * rng.normal(1, 0.01, 2)
    gains = 1 / np.prod(1 + 2j * np.pi * 763 * np.outer(taus_s, orders), axis=0)
    turns = np.exp(2j * np.pi * np.outer(orders, rng.random() + np.arange(1024) * 763 / 48800))
    codes = 1.5 * 4096 / 5 * (4 / np.pi / orders * gains @ turns).imag
    np.save(path, np.round(codes + rng.normal(0, 0.4, 1024)))
    return path


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def netlist(tmp_path):
    program("ngspice")
    (tmp_path / "a.cir").write_text(AMPLIFIER)
    return tmp_path / "a.cir"


@pytest.fixture(scope="module")
def spiced(tmp_path_factory):
    """A station that does only the pulse step, against a window from the shipped netlist."""
    program("ngspice")
    workspace = Workspace(tmp_path_factory.mktemp("spice"))
    workspace.write(SEQUENCE, workspace.read(SEQUENCE).split('[[steps]]\ntest = "dc"')[0])
    workspace.edit(SEQUENCE, "amplitude_vpp = 3.0", "amplitude_vpp = 2.5\noffset_v = 0.2")
    workspace.write(LIMITS, '[pulse]\nwindow = "spice.json"\n')
    conditions = "--sequence", SEQUENCE, "--fixture", FIXTURE
    arguments = "fixtures/virtual-board.cir", "--out", SPICE, "--runs", 30
    assert workspace.station("golden", "spice", *arguments, *conditions).status == 0
    return workspace


@pytest.mark.slow
def test_good_virtual_boards_pass_the_spice_window(spiced):
    outcome = spiced.run(*(f"SN{number}" for number in range(6)))
    assert [run["verdict"] for run in outcome.json] == ["PASS"] * 6


def test_the_line_names_the_wrong_part_without_ngspice(spiced, monkeypatch):
    spiced.give_faults({"OPEN": ["ch1 part C5 open"]})
    monkeypatch.setenv("PATH", "")
    doubled, broken = spiced.run("BAD-CAP", "OPEN").json
    assert ", suspect C3 x" in doubled["causes"]["ch2"]
    assert ", suspect C5 open" in broken["causes"]["ch1"]


def test_the_shipped_window_knows_its_coverage(workspace):
    rows = workspace.station("golden", "coverage", SHIPPED, "--json").json
    assert sorted(row["part"] for row in rows) == [f"{k}{n}" for k in "CR" for n in range(1, 7)]
    gross = ("open", "short", "x0.5", "x2")
    assert min(row["caught_pct"][fault] for row in rows for fault in gross) >= 99


def test_two_arguments_are_enough_for_an_engineers_netlist(netlist, tmp_path, rng, monkeypatch):
    monkeypatch.setattr(import_module("station.cli.golden.spice"), "_DEFAULT_RUNS", 25)
    window = tmp_path / "w.json"
    built = station("golden", "spice", netlist, "--out", window)
    assert "for 9 to -1 V at the converter" in built.out
    good = write_capture(tmp_path / "good.npy", rng)
    slow = write_capture(tmp_path / "slow.npy", rng, (100e-6, 25e-6))
    good, slow = station("golden", "check", window, good, slow, "--json").json
    assert (good["verdict"], slow["verdict"]) == ("PASS", "FAIL")
    assert {each["part"] for each in slow["channels"][0]["suspects"][0]} == {"R2", "C2"}


def test_a_converter_that_clips_is_pointed_out(netlist, tmp_path):
    netlist.write_text("rc\nVin in 0 AC 1\nR1 in out 10k\nC1 out 0 10n\n")
    options = "--out", tmp_path / "w.json", "--runs", 5, "--adc-range", -1, 1
    outcome = station("golden", "spice", netlist, *options)
    assert (outcome.status, "5 of the runs pass the converter's range" in outcome.err) == (0, True)


def test_a_run_that_fails_stops_the_build(netlist, tmp_path):
    # Node z has no solution once the divider is 0.2 % low.
    divider = "V2 s 0 1\nR8 s m 1k\nR9 m 0 1k\nB2 z 0 V=V(m)<0.499 ? 1-sgn(V(z)-1) : 0\n"
    netlist.write_text(AMPLIFIER + divider)
    outcome = station("golden", "spice", netlist, "--out", tmp_path / "w.json", "--runs", 20)
    assert outcome.status == 2
    assert "of 20 failed" in outcome.err
    assert "too small" in outcome.err
    assert not (tmp_path / "w.json").exists()


def test_a_netlist_is_tried_against_a_window_from_files(netlist, tmp_path, rng):
    files = [write_capture(tmp_path / f"{number}.npy", rng) for number in range(12)]
    window = tmp_path / "w.json"
    build = "golden", "build", *files, "--out", window
    assert "with --fs" in station(*build, "--netlist", netlist).err
    assert station(*build, "--fs", 48800).status == 0
    assert "without a netlist" in station("golden", "coverage", window).err
    table = station("golden", "coverage", window, netlist).out
    rows = {line.split()[0]: line.replace("%", "").split()[1:] for line in table.splitlines()}
    assert (rows["C1"][:4], rows["Rload"]) == (["100"] * 4, ["0"] * 6)
    netlist.write_text(AMPLIFIER.replace("10k", "30k"))
    assert "is not the circuit of" in station("golden", "coverage", window, netlist).err


@pytest.mark.parametrize("command", ["spice", "build"])
def test_a_window_from_a_stepped_raw_file(tmp_path, rng, command):
    time_s = np.linspace(0, 2e-3, 400)
    runs = [
        (time_s, 1 - (a * np.exp(-time_s / a) - b * np.exp(-time_s / b)) / (a - b))
        for a, b in [100e-6, 50e-6] * rng.normal(1, 0.017, (20, 2))
    ]
    window = tmp_path / "w.json"
    built = station("golden", command, write_raw(tmp_path / "a.raw", runs), "--out", window)
    assert "20 simulated runs" in built.out
    good = write_capture(tmp_path / "good.npy", rng)
    slow = write_capture(tmp_path / "slow.npy", rng, (200e-6, 50e-6))
    checked = station("golden", "check", window, good, slow, "--json").json
    assert [each["verdict"] for each in checked] == ["PASS", "FAIL"]


def test_show_and_compare(workspace, spiced):
    shown = workspace.station("golden", "show", SHIPPED)
    assert "30 boards of 8 pooled channels" in shown.out
    assert (workspace.folder / "virtual-board.window.png").read_bytes().startswith(b"\x89PNG")

    narrow = json.loads(workspace.read(SHIPPED))
    narrow["bands"][0]["shape"]["limit"] = 1e-3
    workspace.write("narrow.json", json.dumps(narrow))
    compared = workspace.station("golden", "compare", SHIPPED, "narrow.json", "--out", "c.svg")
    assert f"{SHIPPED} rejects 0 of the 240" in compared.out
    assert "narrow.json rejects 240 of the 240" in compared.out
    assert "<svg" in workspace.read("c.svg")

    unlike = workspace.station("golden", "compare", SHIPPED, spiced.folder / SPICE)
    assert (unlike.status, "amplitude_vpp is 2.5, not 3" in unlike.err) == (2, True)
