"""A board that was left in the fixture, and boards that only look alike."""

import pytest

from drivers import Waveform
from station import Station
from station.history.shipping import confirm_identity
from station.sequencer import plugins
from station.steps import Finding, Quantity, Step, each_channel
from tests.workspace import FIXTURE, RUN, SEQUENCE, Workspace

SINE = {"test": "sine", "frequency_hz": 200, "amplitude_vpp": 3, "samples": 2048}
UID = {"test": "command", "send": "uid", "expect": r"uid (?P<uid>\w+)"}
LIMITS = {"sine": "snr_db", "dc": "idle_noise_rms", "pulse": "duty_pct"}


def named(warnings):
    return [each.split()[7].rstrip(",") for each in warnings if "the same board as" in each]


@pytest.mark.parametrize(
    ("board", "step"),
    [
        ("reference", {"test": "pulse", "frequency_hz": 763, "amplitude_vpp": 3}),
        ("mcu", SINE),
        ("audio", SINE),
        ("daq", {"test": "dc", "span_v": 8}),
    ],
)
@pytest.mark.slow
def test_one_step_shows_a_board_that_was_not_changed(tmp_path, board, step):
    workspace, test = Workspace(tmp_path, board), step["test"]
    workspace.steps(step, limits=f"[{test}]\n{LIMITS[test]} = {{ low = 0 }}\n")
    workspace.give_faults({"B": ["board same-as A"]})
    with Station(tmp_path / SEQUENCE, tmp_path / FIXTURE, db=tmp_path / "a.db") as station:
        runs = [station.test(serial) for serial in "AABBCDE"]
    assert [named(run.warnings) for run in runs] == [[], [], ["A"], ["A"], [], [], []]
    assert {run.verdict for run in runs} == {"PASS"}


@pytest.mark.parametrize(("confirms", "held"), [(False, "BCDEFG"), (True, "BCD")])
def test_alike_boards_are_let_through_once_four_are_known_to_be_so(workspace, confirms, held):
    workspace.quick().give_faults({serial: ["board same-as A"] for serial in "BCDEFG"})
    folder, standings = workspace.folder, {}
    with Station(folder / SEQUENCE, folder / FIXTURE, db=folder / "a.db") as station:
        for serial in "ABCDEFG":
            standings[serial] = (run := station.test(serial)).standing
            if confirms and run.standing == "HOLD":
                confirm_identity(station.store, run.run_id, None)
    assert [serial for serial, word in standings.items() if word == "HOLD"] == list(held)


class MeanStep(Step):
    """As another package would write it."""

    quantities = {"mean_lsb": Quantity("LSB", repeatability=(0.03, 1.0))}  # noqa: RUF012

    def stimuli(self, board):
        return [Waveform("dc", offset_v=board.mid_scale_v)]

    def run(self, bench, limits):
        records = bench.acquire(*self.stimuli(bench.fixture.board), 1024, self.settle_s)
        return each_channel(records, lambda codes: Finding({"mean_lsb": codes.mean()}))


def test_a_step_of_another_package_takes_part(workspace, monkeypatch):
    monkeypatch.setattr(plugins, "TESTS", plugins.TESTS.plus({"mean": MeanStep}))
    workspace.steps({"test": "mean"}, limits="[mean]\nmean_lsb = { high = 100 }\n")
    workspace.give_faults({"B": ["board same-as A"]})
    runs = workspace.run("A", "B", "C").json
    assert [named(run["warnings"]) for run in runs] == [[], ["A"], []]


@pytest.mark.parametrize("sigmas", [0.1, (), (0, 1), (2, 1), (1, 2, 3), (float("nan"), 1)])
def test_a_senseless_repeatability_is_refused(sigmas):
    with pytest.raises(ValueError, match="repeatability needs two"):
        Quantity("LSB", repeatability=sigmas)


def test_it_is_noticed_across_commands_and_shown_on_a_failure(workspace):
    fault = "ch3 noise 3.0"
    workspace.quick().give_faults({"A": [fault], "B": ["board same-as A", fault]})
    workspace.run("A")
    outcome = workspace.station(*RUN, "--serial", "B")
    assert outcome.status == 1
    assert "warning: B measures as the same board as A" in outcome.out
    assert "put B in the fixture" in outcome.out


def test_different_uids_are_believed(tmp_path):
    workspace = Workspace(tmp_path, "mcu").steps(UID, SINE, limits="[sine]\nsnr_db = { low = 0 }")
    workspace.give_faults({"B": ["board same-as A", "board uid 00c0ffee00c0ffee"]})
    first, second = workspace.run("A", "B").json
    assert None is not first["uid"] != second["uid"] is not None
    assert named(second["warnings"]) == []
