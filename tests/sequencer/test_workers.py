"""Analysis in other processes saves time, and changes nothing else."""

import os
from functools import partial

import pytest

from station import Station
from station.bench.analysis_queue import AnalysisQueue
from station.bench.lockstep import Lockstep
from station.bench.workers import Workers
from station.doubts import Doubt
from station.sequencer import executor
from tests.workspace import FIXTURE, SEQUENCE

pytestmark = pytest.mark.system


@pytest.fixture
def workers():
    with Workers(1) as workers:
        yield workers


def result_of(call, workers):
    queue, results = AnalysisQueue(Lockstep(), workers), []
    begun = queue.begin_apart(call)
    queue.add(lambda: results.append(begun()))
    queue.finish()
    return results[0]


def test_a_call_is_made_in_another_process_and_a_doubt_keeps_its_kind(workers):
    assert result_of(os.getpid, workers) != os.getpid()
    doubt = result_of(partial(Doubt, "it is clipped", "clipped", "sine", ["ch1"]), workers)
    assert (doubt, doubt.kind, doubt.channels) == ("sine ch1: it is clipped", "clipped", ("ch1",))


def test_the_station_makes_a_call_that_cannot_be_sent(workers):
    assert result_of(lambda: os.getpid(), workers) == os.getpid()
    assert result_of(os.getpid, workers) != os.getpid()


def test_an_error_is_raised_as_if_there_were_no_worker(workers):
    with pytest.raises(ValueError, match="invalid literal"):
        result_of(partial(int, "one"), workers)
    assert result_of(os.getpid, workers) != os.getpid()


def test_a_worker_that_dies_loses_nothing(workers):
    assert workers.begin(partial(os._exit, 1)).exception()
    assert result_of(os.getpid, workers) == os.getpid()


def test_sites_measure_the_same_with_workers_as_without(workspace, monkeypatch):
    tone = {"amplitude_vpp": 4.5, "samples": 1024}
    workspace.steps(
        {"test": "pulse", "frequency_hz": 763, "amplitude_vpp": 3},
        {"test": "sine", "frequency_hz": 1000} | tone,
        {"test": "two-tone", "frequencies_hz": [1200, 1500]} | tone,
        {"test": "linearity", "amplitude_vpp": 5.1, "samples": 2048, "channels": ["ch0", "ch1"]},
        limits="[sine]\nsinad_db = { low = 60 }\n[two-tone]\nimd3_dbc = { high = -50 }\n",
    )
    workspace.make_imperfect(sites=2).give_faults({"BAD": ["ch1 dead", "ch0 glitches 200"]})
    begun, begin = [], Workers.begin
    monkeypatch.setattr(Workers, "begin", lambda *each: begun.append(begin(*each)) or begun[-1])

    def results(count):
        monkeypatch.setattr(executor, "workers_for", lambda _sites: count)
        files = (workspace.folder / each for each in (SEQUENCE, FIXTURE))
        with Station(*files, db=workspace.folder / f"{count}.db") as station:
            runs = station.test_sites(["GOOD", "BAD"])
        return [(run.verdict, run.causes, run.warnings, run.measurements) for run in runs]

    with_workers = results(2)
    # Each board sends four steps and one long capture, but the dead channel keeps its pulse step.
    assert [each.exception() for each in begun] == [None] * 9
    assert any(each.name == "glitches" and each.step == "linearity" for each in with_workers[1][3])
    assert [each[0] for each in with_workers] == ["PASS", "FAIL"]
    assert with_workers == results(0)
