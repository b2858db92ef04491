"""The SDG's dialect, against replies reported from real units and PyMeasure's driver."""

import math
import struct
from contextlib import closing

import pytest

from station.sim import BenchOptions, VirtualBench
from station.sim.model.flaws import BenchFlaws
from tests.sim.clients import Client, phasors_v
from tests.sim.generators import Wired
from tests.support import unavailable


@pytest.fixture
def siglent():
    return Wired("siglent-sdg")


def test_it_resets_to_4_vpp_and_a_high_impedance(siglent):
    siglent.do("C1:OUTP ON,LOAD,50", "C1:BSWV WVTP,DC", "*RST")
    assert siglent.ask("C1:OUTP?") == "C1:OUTP OFF,LOAD,HZ,POWERON_STATE,OFF,PLRT,NOR"
    assert siglent.ask("c1:basic_wave?").startswith(
        "C1:BSWV WVTP,SINE,FRQ,1000HZ,PERI,0.001S,AMP,4V,AMPVRMS,1.414"
    )


@pytest.mark.parametrize(
    ("commands", "shown"),
    [
        (["C1:BaSic_WaVe WVTP,SQUARE, FRQ,2KHZ, DUTY,30"], ",DUTY,30"),
        (["C1:BSWV WVTP,PULSE,RISE,6.29035e-07S"], ",RISE,6.29035e-07S,"),
        (["C1:BSWV HLEV,3,LLEV,1"], ",OFST,2V,"),
        (["C1:OUTPut LOAD,50"], ",AMP,2V,"),
        (["C1:OUTP LOAD,50", "C1:BSWV AMPDBM,0"], ",AMP,0.632"),
        (["C1:BSWV WVTP,RAMP,FRQ,5000000"], ",FRQ,1000000HZ,"),
        (["C1:BSWV AMP,30"], ",AMP,20V,"),
        (["C1:BSWV AMP,0.0001"], ",AMP,0.002V,"),
        (["C2:BSWV MAX_OUTPUT_AMP,5", "C1:BSWV AMP,15"], ",AMP,5V,"),
        (["C1:BSWV WVTP,BANANA,NOSUCH,5,AMP,many,FRQ"], "WVTP,SINE,FRQ,1000HZ,PERI,0.001S,AMP,4V"),
        (["C1:BSWV WVTP,DC,FRQ,5", "C1:BSWV WVTP,SINE"], ",FRQ,1000HZ,"),
        (["C1:BSWV WVTP,DC,OFST,-1.5"], "WVTP,DC,OFST,-1.5V"),
    ],
)
def test_a_value_is_taken_clamped_or_ignored_without_an_error(siglent, commands, shown):
    siglent.do(*commands)
    assert shown in siglent.ask("C1:BSWV?")


def test_a_wrong_header_queues_an_error(siglent):
    assert siglent.errors("SOUR1:FREQ 5") == siglent.errors("C3:OUTP ON") == [-113]


def test_the_reference_output_cannot_be_switched_on(siglent):
    siglent.do("ROSC EXT")
    assert siglent.ask("ROSC?") == "ROSC EXT,10MOUT,ON"
    assert siglent.errors("ROSC 10MOUT,ON") == [-108]
    assert siglent.ask("ROSCillator?") == "ROSC EXT,10MOUT,OFF"


def test_channel_2_reaches_the_board_only_when_it_is_on_and_combined(siglent):
    siglent.do("C1:OUTP ON", "C2:OUTP ON,LOAD,50", "C2:BSWV FRQ,1500,AMP,1")
    assert siglent.spectrum_v([1000, 1500]) == pytest.approx([2, 0], abs=1e-4)
    siglent.do("C1:CoMBiNe ON")
    assert [siglent.ask("C1:CMBN?") for _ in range(2)] == ["C1:CMBN OFF", "C1:CMBN ON"]
    assert siglent.spectrum_v([1000, 1500]) == pytest.approx([2, 1], abs=1e-4)
    siglent.do("C2:OUTP OFF")
    assert siglent.spectrum_v([1000, 1500]) == pytest.approx([2, 0], abs=1e-4)


@pytest.mark.parametrize(
    ("lines", "measured_ms"),
    [
        (["C1:BSWV AMP,2"], 45),
        (["C1:BSWV WVTP,SINE,FRQ,100,AMP,2,OFST,0"], 60),
        (["C1:BSWV?"], 4.3),
        (["C1:OUTP ON", "*OPC?"], 74),
    ],
)
def test_its_latencies_are_those_measured_on_a_real_one(siglent, lines, measured_ms):
    siglent.rig.flaws = BenchFlaws(generator_latency=True)
    assert sum(map(siglent.instrument.latency_s, lines)) == pytest.approx(measured_ms / 1000)


def test_a_table_is_bare_little_endian_words(siglent):
    upload = b"C1:WVDT WVNM,half,FREQ,500,AMPL,2,WAVEDATA," + struct.pack("<2h", 16384, -16384)
    siglent.do(upload, "C1:ARWV NAME,half", "C1:OUTP ON")
    assert siglent.spectrum_v([500]) == pytest.approx([2 / math.pi], rel=1e-3)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_pymeasures_driver_for_the_same_dialect_drives_it():
    try:
        from pymeasure.instruments.teledyne import TeledyneT3AFG
    except ImportError:
        unavailable("needs PyMeasure")
    settings = {
        "wavetype": "SQUARE",
        "frequency": 100,
        "amplitude": 2,
        "offset": 0.25,
        "output_enabled": True,
    }
    options = BenchOptions(generator="siglent-sdg", link="visa", paced=False)
    with VirtualBench(options) as bench, Client(bench.addresses["daq"]) as daq:
        siglent = TeledyneT3AFG(
            bench.addresses["generator"], visa_library="@py", read_termination="\n"
        )
        with closing(siglent.adapter):
            for name, value in settings.items():
                setattr(siglent.ch_1, name, value)
            assert {name: getattr(siglent.ch_1, name) for name in settings} == settings
        assert abs(phasors_v(daq.capture(488), 100)) == pytest.approx(4 / math.pi, rel=0.005)
