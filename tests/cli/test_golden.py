import numpy as np
import pytest

from tests.signals import FS_HZ, AnalogSquare, butterworth
from tests.workspace import LIMITS, SEQUENCE, failures, station

WINDOW = "limits/virtual-board.window.json"


def write_board(path, random, corners_hz=(6000,) * 4, gains=(1,) * 4):
    start = random.uniform()
    channels = [
        gain
        * AnalogSquare(response=butterworth(6, corner_hz * random.normal(1, 0.01))).sampled(
            start=start
        )
        for corner_hz, gain in zip(corners_hz, gains, strict=True)
    ]
    np.save(path, np.round(channels + random.normal(0, 0.4, (4, 1024))))
    return path


@pytest.fixture(scope="module")
def window(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("golden"), np.random.default_rng(1)
    files = [write_board(folder / f"g{number}.npy", random) for number in range(12)]
    files.append(write_board(folder / "slow.npy", random, corners_hz=(6000, 4000, 6000, 6000)))
    files.append(write_board(folder / "dead.npy", random, gains=(1, 1, 0, 1)))
    outcome = station(
        "golden", "build", *files, "--out", folder / "w.json", "--pool-channels", "--fs", FS_HZ
    )
    assert outcome.status == 0
    assert "12 boards" in outcome.out
    assert "slow.npy, ch1" in outcome.out
    assert "dead.npy: ch2" in outcome.err
    return folder / "w.json"


def test_files_are_checked_in_order_and_by_channel(window, tmp_path):
    random = np.random.default_rng(2)
    files = [
        write_board(tmp_path / "good.npy", random),
        write_board(tmp_path / "slow.npy", random, corners_hz=(6000, 6000, 5000, 6000)),
        write_board(tmp_path / "dead.npy", random, gains=(0, 1, 1, 1)),
        write_board(tmp_path / "inverted.npy", random, gains=(1, 1, 1, -1)),
    ]
    outcome = station("golden", "check", window, *files, "--fs", FS_HZ, "--json")
    assert outcome.status == 1
    assert [each["file"] for each in outcome.json] == list(map(str, files))
    assert [
        [
            (ch["name"], ch["cause"].split(" (")[0])
            for ch in each["channels"]
            if ch["verdict"] != "PASS"
        ]
        for each in outcome.json
    ] == [[], [("ch2", "corner low")], [("ch0", "dead")], [("ch3", "inverted")]]
    assert station("golden", "check", window, files[0]).status == 0


def test_a_file_with_no_signal_gets_no_verdict(window, tmp_path):
    outcome = station(
        "golden",
        "check",
        window,
        write_board(tmp_path / "a.npy", np.random.default_rng(3), gains=[0] * 4),
        "--json",
    )
    assert (outcome.status, outcome.json[0]["verdict"]) == (3, "ERROR")


def test_another_sample_rate_is_refused(window):
    outcome = station("golden", "check", window, window.parent / "g0.npy", "--fs", 96000, "--json")
    assert (outcome.status, outcome.out) == (2, "")


def test_too_few_boards_are_refused_with_the_number_needed(window, tmp_path):
    outcome = station("golden", "build", window.parent / "g0.npy", "--out", tmp_path / "w.json")
    assert outcome.status == 2
    assert "at least" in outcome.err
    assert not (tmp_path / "w.json").exists()


@pytest.mark.slow
def test_a_first_window_from_stored_runs(workspace):
    (workspace.folder / WINDOW).unlink()
    workspace.write(SEQUENCE, workspace.read(SEQUENCE).split('[[steps]]\ntest = "dc"')[0])
    workspace.write(LIMITS, workspace.read(LIMITS).split("[dc]")[0])
    assert workspace.run("SN1").status == 2
    serials = [f"G{number}" for number in range(7)]
    workspace.run(*serials, "G0", "BAD-DEAD", options=["--golden", "--lot", "G"])
    built = workspace.station(
        "golden", "build", "--db", "boards.db", "--lot", "G", "--pool-channels", "--out", WINDOW
    )
    assert "7 boards" in built.out
    assert "BAD-DEAD failed" in built.err
    good, bad = workspace.run("SN1", "BAD-CAP").json
    assert good["verdict"] == "PASS"
    assert ("pulse", "ch2", "window_ratio") in failures(bad)
    overwriting = workspace.station(
        "golden", "build", "--db", "boards.db", "--lot", "G", "--out", "boards.db"
    )
    assert overwriting.status == 2
    assert len(workspace.station("results", "--json").json) == 11
