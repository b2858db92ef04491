"""A wrong file is refused before any instrument is touched, by its name and its key."""

import codecs
from pathlib import Path

import pytest

from station.sim import VirtualBench
from tests.workspace import CHECK, FIXTURE, LIMITS, SEQUENCE

SINAD = "sinad_db = { low = 66.0, marginal_low = 66.5 }"


@pytest.fixture(autouse=True)
def no_bench(monkeypatch):
    monkeypatch.setattr(VirtualBench, "start", lambda self: pytest.fail("the bench was started"))


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        (SEQUENCE, "frequency_hz = 763", "frequncy_hz = 763", ["steps[1]", "mean 'frequency_hz'"]),
        (SEQUENCE, 'test = "sine"', 'test = "sinus"', ["steps[3].test", "mean 'sine'"]),
        (SEQUENCE, "samples = 1024", 'samples = "1024"', ["steps[1].samples", "whole number"]),
        (SEQUENCE, "samples = 1024", "samples = 1024 1024", ["line 12"]),
        (SEQUENCE, "samples = 1024", "samples = 100", ["steps[1]", "frequency_hz"]),
        (
            SEQUENCE,
            "amplitude_vpp = 4.72",
            "amplitude_vpp = 6.2",
            ["amplitude_vpp", "safe_voltage_v"],
        ),
        (
            SEQUENCE,
            "amplitude_vpp = 4.72",
            "amplitude_vpp = [1, 7]",
            ["amplitude_vpp", "safe_voltage"],
        ),
        (SEQUENCE, "= 4.72", "= 4.72\noffset_v = -1", ["offset_v", "safe_voltage_v"]),
        (SEQUENCE, "= 5.1", "= 5.1\ndither_vpp = 1", ["dither_vpp", "safe_voltage_v"]),
        (SEQUENCE, "amplitude_vpp = 4.72", "amplitude_vpp = nan", ["amplitude_vpp", "finite"]),
        (SEQUENCE, "frequency_hz = 1000.0", "frequency_hz = 24.4e3", ["frequency_hz", "half the"]),
        (SEQUENCE, 'test = "dc"', 'test = "dc"\nname = "pulse"', ["steps[2].name"]),
        (SEQUENCE, "limits/production", "limits/absent", ["limits:", "does not exist"]),
        (LIMITS, "[sine]", "[sines]", ["sines", "mean 'sine'"]),
        (LIMITS, "snr_db =", "snr =", ["sine.snr", "mean 'snr_db'"]),
        (LIMITS, SINAD, "sinad_db = { low = 70, high = 60 }", ["sine.sinad_db", "above high"]),
        (LIMITS, SINAD, "sinad_db = { low = nan }", ["sine.sinad_db.low", "finite"]),
        (LIMITS, SINAD, "sinad_db = { low = -inf }", ["sine.sinad_db.low", "finite"]),
        (LIMITS, SINAD, "sinad_db = { low = true }", ["sine.sinad_db.low", "number"]),
        (LIMITS, SINAD, "sinad_db = {}", ["sine.sinad_db", "low, high or both"]),
        (LIMITS, SINAD, "sinad_db = 66", ["sine.sinad_db", "table"]),
        (LIMITS, SINAD, "sinad_db = { lo = 66 }", ["sine.sinad_db", "mean 'low'"]),
        (LIMITS, "marginal_low = 66.5", "marginal_low = 65", ["sine.sinad_db", "marginal_low"]),
        (LIMITS, "[two-tone]", "[sine.channels.ch8]\n[two-tone]", ["sine.channels.ch8"]),
        (
            LIMITS,
            "[two-tone]",
            "[sine.channels.ch1]\nsnr_db = { high = 60 }\n[two-tone]",
            ["sine.channels.ch1.snr_db", "above high"],
        ),
        (LIMITS, "virtual-board.window", "none", ["pulse.window", "--golden"]),
        (
            LIMITS,
            "[sine]",
            '[sine]\nwindow = "virtual-board.window.json"',
            ["sine.window", "pulse"],
        ),
        (FIXTURE, "safe_voltage_v = 3.0", "", ["safe_voltage_v", "missing"]),
        (FIXTURE, "bits = 12", "bit = 12", ["board", "mean 'bits'"]),
        (FIXTURE, '"signed"', '"twos"', ["board.coding", "unsigned"]),
        (
            FIXTURE,
            "thd_dbc",
            'driver = "keysight"\nthd_dbc',
            ["generator.driver", "keysight-33500"],
        ),
        (FIXTURE, "thd_dbc", "load_ohm = nan\nthd_dbc", ["generator.load_ohm"]),
        (FIXTURE, "ch6 dead", "ch6 ded", ["virtual.faults.BAD-DEAD", "dead"]),
        (FIXTURE, "107, 108]", "107]", ["actions[1].targets"]),
        (FIXTURE, '101:108)"', '101:108)\\nOUTP ON"', ["actions[1].after[1]", "one line"]),
        (FIXTURE, 'switch = "relays"', 'switch = "relay"', ["actions[1].switch", "mean 'relays'"]),
        (FIXTURE, "[board]", "serial_pattern = '['\n[board]", ["serial_pattern"]),
    ],
)
def test_a_mistake_is_named(workspace, file, old, new, words):
    workspace.edit(file, old, new)
    outcome = workspace.run("SN1")
    assert (outcome.status, outcome.out) == (2, "")
    assert all(word in outcome.err for word in [str(Path(file)), *words]), outcome.err
    assert not (workspace.folder / "boards.db").exists()


@pytest.mark.parametrize(
    ("old", "new"), [("amplitude_vpp = 3.0", "amplitude_vpp = 2.9"), ("= 763.0", "= 700.0")]
)
def test_a_window_is_not_used_under_another_stimulus(workspace, old, new):
    workspace.edit(SEQUENCE, old, new)
    outcome = workspace.run("SN1")
    assert outcome.status == 2
    assert "other conditions" in outcome.err


def test_limits_that_judge_nothing_are_refused(workspace):
    workspace.write(LIMITS, "[sine]\n")
    outcome = workspace.run("SN1")
    assert outcome.status == 2
    assert "no limit" in outcome.err


def test_crosstalk_is_refused_without_relays(workspace):
    head, tail = workspace.read(FIXTURE).split("[[actions]]")
    workspace.write(FIXTURE, head + tail[tail.index("[virtual]") :])
    outcome = workspace.run("SN1")
    assert outcome.status == 2
    assert "one channel at a time" in outcome.err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_saved_by_notepad_work(workspace, encoding):
    for file in (SEQUENCE, LIMITS, FIXTURE, "limits/virtual-board.window.json"):
        text = workspace.read(file).replace("\n", "\r\n")
        (workspace.folder / file).write_bytes(codecs.encode(text, encoding))
    assert workspace.station(*CHECK, "--files-only").status == 0


def test_the_bench_template_fits_both_sequences(workspace):
    for sequence in (SEQUENCE, "sequences/characterize.toml"):
        outcome = workspace.station(
            "check", sequence, "--fixture", "fixtures/bench.toml", "--files-only"
        )
        assert outcome.status == 0, outcome.err
