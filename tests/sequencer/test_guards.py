"""Guards of a batch and of a plan, each tried on its own."""

import pytest

from station import Station
from station.api import TooManyErrorsError
from station.errors import InputError
from station.sequencer.plan import read_plan
from tests.workspace import FIXTURE, SEQUENCE, Workspace


@pytest.mark.parametrize("offset_v", [-2.1, 2.1])
def test_each_side_of_the_safe_voltage_is_kept(workspace, offset_v):
    workspace.steps({"test": "sine", "frequency_hz": 1e3, "amplitude_vpp": 2, "offset_v": offset_v})
    with pytest.raises(InputError, match="safe_voltage_v"):
        read_plan(workspace.folder / SEQUENCE, workspace.folder / FIXTURE)


def test_a_capture_must_fit_the_boards_buffer(tmp_path):
    Workspace(tmp_path, "mcu").steps({"test": "dc", "samples": 2049})
    with pytest.raises(InputError, match="max_samples is 2048"):
        read_plan(tmp_path / SEQUENCE, tmp_path / FIXTURE)


def test_only_errors_in_a_row_that_nobody_sees_stop_a_batch(workspace):
    folder = workspace.steps({"test": "prompt", "text": "Fit JP1."}).folder
    with Station(folder / SEQUENCE, folder / FIXTURE, db=folder / "a.db") as station:
        assert len(list(station.test_each("ABCD", attended=True))) == 4
        with pytest.raises(TooManyErrorsError, match="1 not tested"):
            list(station.test_each("ABCD"))

    workspace.steps({"test": "prompt", "text": "Lit?"})
    answers = iter([None, None, True, None, None, True])

    def answer(_text):
        if not next(answers):
            raise InputError("no answer")
        return True

    with Station(folder / SEQUENCE, folder / FIXTURE, db=folder / "a.db") as station:
        verdicts = [run.verdict for run in station.test_each("ABCDEF", on_prompt=answer)]
    assert verdicts == ["ERROR", "ERROR", "PASS"] * 2


def test_a_station_never_tests_into_a_shared_database(workspace):
    pytest.importorskip("psycopg")
    folder = workspace.folder
    with pytest.raises(InputError, match="its own file"):
        Station(folder / SEQUENCE, folder / FIXTURE, db="postgresql://127.0.0.1/boards")
