"""Real ngspice, against the virtual bench's model and against circuit theory."""

import numpy as np
import pytest

from drivers import Waveform
from station.errors import InputError, StationError
from station.sim.design.boards import REFERENCE
from station.sim.model.filter import Modes, Part, transfer_of
from station.spice.monte_carlo import ConverterModel, boards_from_netlist
from station.spice.netlist import read_netlist
from station.spice.setup import SimulatedTest
from station.spice.simulator import Simulator
from station.spice.tolerances import Tolerances
from tests.support import ROOT, program

SQUARE = Waveform("square", 763.0, 3.0)
ORDERS = np.arange(1, 200, 2)
RC = "rc\nVin in 0 AC 1\nR1 in out 10k\nC1 out 0 10n\n"


@pytest.fixture
def simulator(tmp_path):
    program("ngspice")

    def simulator(text, stimulus=SQUARE):
        (tmp_path / "n.cir").write_text(text, encoding="utf-8")
        return Simulator(read_netlist(tmp_path / "n.cir"), stimulus, 64)

    return simulator


def response(simulator, **changes):
    parts = {part.name.replace(".", "_"): part for part in simulator.netlist.parts}
    circuit = {parts[name]: change for name, change in changes.items()}
    return next(simulator.responses([circuit], lambda *_: None))


def assert_agrees(wave_v, gains, within_v):
    """Compare with the Fourier series of a square wave that is high about time zero."""
    amplitudes_v = 2 * SQUARE.amplitude_vpp / np.pi * np.sin(ORDERS * np.pi / 2) / ORDERS * gains
    expected_v = (amplitudes_v @ np.exp(2j * np.pi * np.outer(ORDERS, np.arange(256) / 256))).real
    assert wave_v[:: len(wave_v) // 256] == pytest.approx(expected_v, abs=within_v)


@pytest.mark.parametrize("changes", [{}, {"C5": 2.0, "R2": 0.82}, {"C1": "open"}, {"R3": "short"}])
def test_ngspice_and_the_virtual_bench_agree_within_one_lsb(simulator, changes):
    board = simulator((ROOT / "fixtures/virtual-board.cir").read_text())
    values, stages = REFERENCE.front_end.parts, REFERENCE.front_end.stages
    parts = {name: Part.named(name, values[name]).changed(changes.get(name, 1)) for name in values}
    model = Modes.of([[transfer_of(stages, parts)]], [0.0])
    gains = np.array([model.response(hz)[0] for hz in 763 * ORDERS])
    assert_agrees(response(board, **changes), gains, REFERENCE.lsb_v(0))


def test_each_instance_of_a_subcircuit_has_its_own_parts(simulator):
    stages = simulator(
        "t\n.param base=4k7\nX1 in a rc r={base}\nX2 a out outer\n"
        ".subckt outer i o\nXA i o rc r={mc(10k,0.5)}\n.ends\n"
        ".subckt rc i o r=1\nR1 i m {r}\nC1 m 0 10n\nE1 o 0 m 0 1\n.ends\n"
    )
    s = 2j * np.pi * 763 * ORDERS
    assert_agrees(response(stages, X2_XA_C1=2.0), 1 / (1 + s * 47e-6) / (1 + s * 200e-6), 1e-3)
    assert np.ptp(response(stages, X2_XA_C1="short")) < 1e-3


def test_a_slow_edge_and_ac_coupling(simulator):
    coupled = simulator(
        "t\nC1 in a 100n\nR1 a 0 20k\nE1 b 0 a 0 1\nL1 b out 10m Rser=100\nR2 out 0 100\n",
        Waveform("square", 763.0, 3.0, offset_v=1.0, edge_s=80e-6),
    )
    s = 2j * np.pi * 763 * ORDERS
    gains = s * 2e-3 / (1 + s * 2e-3) * 100 / (200 + s * 10e-3) * np.sinc(763 * ORDERS * 100e-6)
    assert_agrees(coupled.nominal_v, gains, 1e-3)
    assert coupled.static_levels_v is None


def test_the_static_levels_hold_the_gain_and_the_bias(simulator):
    biased = simulator("t\nR1 in out 3k\nR2 out ref 1k\nVref ref 0 2\nC1 out 0 1u\n")
    assert biased.static_levels_v == pytest.approx((1.5 - 1.5 / 4, 1.5 + 1.5 / 4))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RC + "X1 out 0 nothing", "unknown subckt"),
        (RC + "R2 out 0", "Missing token"),
        (RC + "R2 out 0 {unset}", r"Undefined parameter \[unset\]"),
        (RC + "V2 a 0 1\nV3 a 0 2", "(?s)singular matrix.*imestep too small"),
        (RC.replace("R1 in", "R1 0"), "no signal gets from Vin to node out"),
        ("t\nR1 in a 1k\nC1 a 0 10n\nB1 out 0 V=max(V(a),0)", "clips a square wave"),
    ],
)
def test_a_circuit_that_does_not_work_is_reported(simulator, text, message):
    with pytest.raises(InputError, match=message):
        _ = simulator(text).static_levels_v


def test_the_seed_decides_the_runs(simulator):
    def frames(seed):
        converter = ConverterModel(SimulatedTest.assumed(), Tolerances({}), 0.5, seed)
        boards = boards_from_netlist(circuit, converter, 2, lambda *_: None).boards
        return [board.frames["simulated"].tolist() for board in boards]

    circuit = simulator(RC)
    assert frames(1) == frames(1) != frames(2)


def test_without_ngspice_the_cure_is_named(simulator, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(StationError, match="needs ngspice"):
        _ = simulator(RC).nominal_v
