"""Each starter passes good boards, and fails each of its faulty ones in that fault's own step."""

import tomllib

import pytest

from station.config.fixture import Fixture
from tests.bench_in_process import benches_in_process
from tests.support import ROOT
from tests.workspace import CHECK, FIXTURE, LIMITS, SEQUENCE, Workspace, failures, values

# By board and serial, the first step that must fail and the channels that may.
FAULTS = {
    "daq": {
        "BAD-FIRMWARE": ("identity", {"board"}),
        "BAD-CURRENT": ("supply", {"board"}),
        "BAD-GAIN": ("calibrate", {"ch1"}),
        "BAD-CAL": ("calibrate", {"ch0", "ch1", "ch2", "ch3"}),
        "BAD-PGA": ("gain-8", {"ch0", "ch1", "ch2", "ch3"}),
        "BAD-NOISE": ("sine", {"ch0"}),
        "BAD-CAP": ("filter", {"ch2"}),
    },
    "mcu": {
        "BAD-FIRMWARE": ("identity", {"board"}),
        "BAD-CLOCK": ("sine", {"ch0", "ch1", "ch2"}),
        "BAD-CAP": ("dc", {"ch1"}),
        "BAD-BIT": ("histogram", {"ch2"}),
        "BAD-DEAD": ("dc", {"ch0"}),
    },
    "audio": {
        "BAD-FIRMWARE": ("identity", {"board"}),
        "BAD-NOISE": ("idle", {"right"}),
        "BAD-COUPLING": ("bass", {"left"}),
        "BAD-FILTER": ("treble", {"right"}),
        "BAD-SWAP": ("crosstalk", {"left", "right"}),
        "BAD-DEAD": ("sine", {"left"}),
    },
}


@pytest.mark.parametrize("board", FAULTS)
@pytest.mark.slow
def test_good_boards_pass_and_each_fault_fails_in_its_own_step(tmp_path, board):
    workspace, faults = Workspace(tmp_path, board), FAULTS[board]
    assert tomllib.loads(workspace.read(FIXTURE))["virtual"]["faults"].keys() == faults.keys()
    assert workspace.station(*CHECK).status == 0
    runs = {run["serial"]: run for run in workspace.run("G1", "G2", *faults).json}
    assert [runs[serial]["verdict"] for serial in ("G1", "G2")] == ["PASS"] * 2
    for serial, (step, channels) in faults.items():
        failed = [each for each in runs[serial]["measurements"] if each["verdict"] == "FAIL"]
        found = runs[serial]["verdict"], failed[0]["step"], {each["channel"] for each in failed}
        assert found == ("FAIL", step, channels), serial
    if board == "mcu":
        assert "stuck bit 2" in runs["BAD-BIT"]["causes"]["ch2"]


# By board and serial, each channel's fault and its cause. A channel that is not named must pass.
CAUSES = {
    "load-cell": {
        "GOOD": {},
        "GAIN": {"ch0": ("gain 0.5", "gain")},
        "OPEN": {"ch0": ("part R1 open", "saturated")},
        "DRIFT": {"ch0": ("drift 30", "drifting")},
        "POPCORN": {"ch0": ("popcorn 1e-6 2", "popcorn noise")},
    },
    "industrial": {
        "BAD": {
            "ch0": ("part R2 1.004", "gain"),
            "ch2": ("part R2 open", "saturated"),
            "ch4": ("clamp-leak 0.005", "nonlinear"),
            "ch6": ("part C1 2.2", "filter response"),
        }
    },
    "digitiser": {"GOOD": {}, "BIT": {"ch1": ("stuck-bit 3 0", "stuck bit 3")}},
    "biopotential": {
        "BAD": {
            "ch0": ("part C1 open", "poor rejection"),
            "ch1": ("part R3 0.01", "input impedance"),
            "ch2": ("part R2 open", "open leg"),
            "ch5": ("bridged ch6", "bridged"),
            "ch6": ("bridged ch5", "bridged"),
        }
    },
}


@pytest.mark.parametrize("board", CAUSES)
@pytest.mark.slow
def test_a_starter_names_each_fault_over_the_board_s_own_protocol(tmp_path, board):
    workspace, boards = Workspace(tmp_path, board), CAUSES[board]
    if board == "industrial":
        # Each sample is a request, and another test has crosstalk over Modbus.
        for file, table in ((SEQUENCE, '[[steps]]\ntest = "crosstalk"'), (LIMITS, "[crosstalk]")):
            workspace.write(file, workspace.read(file).partition(table)[0])
    workspace.give_faults(
        {sn: [f"{ch} {fault}" for ch, (fault, _) in each.items()] for sn, each in boards.items()}
    )
    with benches_in_process():
        runs = workspace.run(*boards).json
    for run, faults in zip(runs, boards.values(), strict=True):
        assert run["verdict"] == ("FAIL" if faults else "PASS")
        causes = {channel: cause.split(" (")[0] for channel, cause in run["causes"].items()}
        assert causes == {channel: cause for channel, (_, cause) in faults.items()}


@pytest.mark.parametrize("board", CAUSES)
def test_the_real_fixture_describes_the_same_board_as_the_virtual_one(board):
    real, virtual = (
        tomllib.loads((ROOT / "starters" / board / "fixtures" / name).read_text("utf-8"))
        for name in ("bench.toml", "virtual.toml")
    )
    Fixture.model_validate(real)
    for table in ("safe_voltage_v", "board", "actions"):
        assert real.get(table) == virtual.get(table)
    assert real["daq"].items() >= virtual["daq"].items()


@pytest.mark.slow
def test_old_constants_do_not_change_a_calibration(tmp_path):
    fresh, stale = (Workspace(tmp_path / name, "daq") for name in ("fresh", "stale"))
    stale.give_faults({"A": ["board cal-stale"]})
    first, again = fresh.run("A", "A").json
    for run in (again, *stale.run("A").json):
        assert run["verdict"] == "PASS"
        gains = values(run, "calibrate", "gain")
        assert gains == pytest.approx(values(first, "calibrate", "gain"), abs=1e-5)


def test_idle_noise_waits_out_the_tail_of_an_ac_coupled_board(tmp_path):
    workspace = Workspace(tmp_path, "audio")
    workspace.edit(FIXTURE, "paced = false", "paced = true")
    workspace.give_faults({"NOISY": ["ch1 noise 200"]})
    workspace.steps(
        {"test": "sine", "frequency_hz": 100, "amplitude_vpp": 1, "offset_v": 1},
        {"test": "dc", "span_v": 1.0, "samples": 2048},
        limits="[dc]\nidle_noise_rms = { high = 70 }\n",
    )
    (run,) = workspace.run("NOISY").json
    # The model's noise is 48 LSB ± 10 %.
    assert values(run, "dc", "idle_noise_rms") == pytest.approx([48, 200], rel=0.15)
    assert failures(run) == {("dc", "right", "idle_noise_rms")}


def test_a_half_range_channel_is_right_in_every_step(tmp_path):
    workspace = Workspace(tmp_path, "daq")
    sweep = {"frequencies_hz": [1e3, 5e3, 3e4, 6e4], "pass_band_hz": 6e3, "stop_band_hz": 6e4}
    workspace.steps(
        {"test": "dc", "span_v": 8},
        {"test": "two-tone", "frequencies_hz": [1200, 1700], "amplitude_vpp": 8},
        {"test": "response", "amplitude_vpp": 8} | sweep,
        {"test": "histogram", "amplitude_vpp": 10.2, "channels": ["ch3"], "captures": 1},
        limits="[dc]\ngain_error_pct = { low = -0.35, high = 0.35 }\n",
    )
    (run,) = workspace.run("A").json
    assert values(run, "dc", "gain_error_pct") == pytest.approx([0] * 4, abs=0.35)
    assert values(run, "histogram", "gain_error_pct") == pytest.approx([0], abs=0.4)
    for step, name in (("two-tone", "tone_gain_db"), ("response", "gain_db")):
        assert values(run, step, name) == pytest.approx([0] * 4, abs=0.05)


def test_polled_registers_show_a_stuck_address_line(tmp_path):
    workspace = Workspace(tmp_path, "industrial")
    tone = {"frequency_hz": 47, "amplitude_vpp": 8, "offset_v": 4.8, "samples": 64, "settle_s": 0}
    workspace.steps(
        {"test": "crosstalk", "channels": ["ch0", "ch2"]} | tone,
        limits="[crosstalk]\ncrosstalk_db = { high = -66 }\n",
    )
    workspace.give_faults({"A": ["board address-line 1 0"]})
    with benches_in_process():
        (run,) = workspace.run("A").json
    assert run["causes"] == {"ch2": "swapped (it reads the input of ch0)"}
    # One pole at 80 Hz leaves 1 / √(1 + (47 / 80)²), which is -1.29 dB.
    assert values(run, "crosstalk", "own_gain_db")[0] == pytest.approx(-1.29, abs=0.8)
