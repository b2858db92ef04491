import re

import pytest

from tests.workspace import FIXTURE, Workspace


@pytest.fixture(autouse=True)
def no_coverage(monkeypatch):
    """It is only advice, and takes seconds. Its own tests override this."""
    monkeypatch.setattr("station.learning.conclusion.measure_coverage", lambda *_given: None)


@pytest.fixture
def brief_waits(monkeypatch):
    """On a bench that is not paced, with inputs that pass DC, these waits would show nothing."""
    monkeypatch.setattr("station.learning.probing.sweep._HOLD_S", 0)
    monkeypatch.setattr("station.survey.settle_times._LEAST_S", 0.001)
    monkeypatch.setattr("station.bench.settling._SHORTEST_WATCH_S", 0)


@pytest.fixture
def small(tmp_path, brief_waits):
    """Two channels of the reference board, which a few seconds learn."""
    workspace = Workspace(tmp_path)
    fixture = workspace.read(FIXTURE).replace("channels = 8 ", "channels = 2 ")
    fixture = re.sub(r"\[switches.relays.*(?=\[virtual\])|BAD-.*", "", fixture, flags=re.S)
    workspace.write(FIXTURE, fixture)
    return workspace
