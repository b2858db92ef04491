"""What depends on when things happen, on a clock that moves only when something sleeps."""

from types import SimpleNamespace

import numpy as np
import pytest

from station.sim.design.boards import REFERENCE
from station.sim.instruments.scpi_board import ScpiBoard
from station.sim.model import rig as rig_module
from station.sim.model.board import Board
from station.sim.model.generator import Generator, Shape
from station.sim.model.rig import Rig
from tests.sim.boards import Clock
from tests.sim.clients import FS_HZ


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    monkeypatch.setattr(rig_module, "time", clock := Clock())
    return clock


def switch_on(rig, shape):
    """Step to 1024 LSB, where each shape is at 0.4 s and stays for some milliseconds."""
    settings = {"offset_v": 1.25} if shape is Shape.DC else {"amplitude_vpp": 2.5}
    frequency_hz = 2.5 if shape is Shape.SINE else 1
    with rig.changing():
        rig.generator = Generator(output=True, shape=shape, frequency_hz=frequency_hz, **settings)


@pytest.mark.parametrize("shape", [Shape.DC, Shape.SQUARE, Shape.SINE])
def test_a_capture_that_starts_too_early_holds_the_settling(clock, shape):
    rig = Rig(Board(REFERENCE, 0, "SN1", 8), paced=True)
    clock.sleep(0.4)
    switch_on(rig, shape)
    (early,), (late,) = rig.capture(64), rig.capture(64)
    assert early[0] == pytest.approx(0, abs=5)
    # A sixth-order Butterworth overshoots by 14.3 %.
    assert early.max(axis=0).mean() == pytest.approx(1024 * 1.143, rel=0.015)
    assert late == pytest.approx(1024, abs=8)


def test_unpaced_there_is_no_settling_and_no_wait(clock):
    rig = Rig(Board(REFERENCE, 0, "SN1", 8), paced=False)
    switch_on(rig, Shape.DC)
    assert next(rig.capture(64)) == pytest.approx(1024, abs=8)
    assert clock.now_s == 0


def test_samples_come_as_they_are_taken_and_show_a_change_among_them(clock):
    rig = Rig(Board(REFERENCE, 0, "SN1", 1), paced=True)
    stretches = rig.capture(10000)
    first = next(stretches)
    assert clock.now_s == pytest.approx(len(first) / FS_HZ, rel=30e-6)
    switch_on(rig, Shape.DC)
    rest = np.concatenate(list(stretches))
    assert clock.now_s == pytest.approx(10000 / FS_HZ, rel=30e-6)
    assert first == pytest.approx(0, abs=5)
    assert rest[2048:] == pytest.approx(1024, abs=8)


def test_a_block_stops_short_when_its_board_is_swapped_and_the_link_stays_up():
    rig = Rig(Board(REFERENCE, 0, "SN1", 1), paced=True)
    requests, sent = iter([b"ACQ:POIN 10000\nACQ:DATA?\n", b"ACQ:POIN?\n", b""]), bytearray()

    def sendall(data):
        sent.extend(data)
        if len(data) > 100:
            rig.load(Board(REFERENCE, 0, "SN2", 1))

    ScpiBoard(rig).converse(SimpleNamespace(recv=lambda _size: next(requests), sendall=sendall))
    assert sent.startswith(b"#520004")
    assert len(sent) < 20000
    assert sent.endswith(b"1024\n")
