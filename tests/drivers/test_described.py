"""A generator that the fixture describes, with the manual's own descriptions."""

import math
import tomllib

import pytest

from drivers import InstrumentError, UnsupportedError, Waveform
from drivers.generators.described import DescribedGenerator, Description
from station.sim.instruments.keysight import Keysight33500
from tests.drivers.scripted import conversation
from tests.drivers.wired import Cable, started
from tests.sim.generators import Wired
from tests.support import ROOT, code_blocks
from tests.workspace import CHECK, FIXTURE

SINE = Waveform("sine", 1000, 2.0, 0.25)
(RIGOL,) = [
    tomllib.loads(block)["generator"]["options"]
    for block in code_blocks(ROOT / "docs/generators.md", "toml")
    if "DG8" in block
]
RIGOL |= {"identity": "Rigol"}


def described(model, load_ohm=math.inf, **options):
    return started(model, DescribedGenerator, load_ohm=load_ohm, options=Description(**options))


def test_the_defaults_are_the_33220as_commands():
    modes = ("AM", "FM", "PM", "FSK", "PWM", "SWE", "BURS")
    is_off, done = ("OUTP?", "0"), ("*OPC?", "1")
    with conversation(
        ("*IDN?", "Agilent Technologies,33220A,MY44012345,2.02-2.02-22-2"),
        *("OUTP OFF", is_off, "*RST", "*CLS", done, ("SYST:ERR?", '+0,"No error"')),
        upright := ("OUTP:POL?", "NORM"),
        *(is_off, "OUTP:LOAD INF", "VOLT:UNIT VPP", "OUTP:POL NORM"),
        *("FUNC SIN", "FREQ 1000", "VOLT 2", "VOLT:OFFS 0.25"),
        *(("OUTP:LOAD?", "+9.9E+37"), ("VOLT:UNIT?", "VPP"), upright, ("FUNC?", "SIN")),
        *(("FREQ?", "+1.0E+03"), ("VOLT?", "+2.0E+00"), ("VOLT:OFFS?", "+2.5E-01")),
        *((f"{mode}:STAT?", "0") for mode in modes),
        *("OUTP ON", done, ("OUTP?", "1")),
        *("OUTP OFF", is_off),
    ) as link:
        (generator := DescribedGenerator(link)).start()
        generator.apply(SINE)
        generator.output_off()


@pytest.mark.parametrize("load_ohm", [math.inf, 50, 600])
@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("keysight-33500", {}),
        ("keysight-33500", {"load": "", "volts_across": "50 ohm", "summary": "APPL"}),
        ("rigol-dg1000z", RIGOL),
    ],
)
def test_the_board_gets_each_waveform_across_its_load(model, options, load_ohm):
    generator, _, emulator = described(model, load_ohm, **options)
    share = 1 / (1 + 50 / load_ohm)
    for waveform, first_v in (
        (Waveform("square", 100, 3.0, 0.5), 1.5 * 4 / math.pi),
        (Waveform("square", 100, 2.0, edge_s=50e-9), 4 / math.pi),
        (Waveform("dc", offset_v=-1.5), 0),
        (Waveform("dc", offset_v=1.0), 0),
        (Waveform("triangle", 100, 4.0, 1.0), 2 * 8 / math.pi**2),
        (Waveform("sine", 100, 2.0, 0.25), 1),
    ):
        generator.apply(waveform)
        generator.verify()
        found = share * emulator.spectrum_v([0, 100, 200])
        assert found == pytest.approx([waveform.offset_v, first_v, 0], abs=2e-3), waveform


def test_a_pressed_key_and_an_output_that_stays_on_are_caught():
    generator, _, emulator = described("keysight-33500")
    generator.apply(SINE)
    emulator.do("VOLT 9")
    with pytest.raises(InstrumentError, match="its keys"):
        generator.verify()
    exchange = emulator.exchange
    emulator.exchange = lambda data: b"" if data == b"OUTP OFF\n" else exchange(data)
    with pytest.raises(InstrumentError, match="reports OUTP as 1, not OFF"):
        generator.output_off()


def test_a_conflict_on_the_way_to_a_waveform_is_no_fault():
    generator, _, emulator = described("keysight-33500")
    for waveform in (Waveform("sine", 250e3, 1), Waveform("triangle", 100, 1)):
        generator.apply(waveform)
        generator.verify()
    emulator.exchange(b"NONSENSE\n")
    with pytest.raises(InstrumentError, match="-113"):
        generator.verify()


def test_a_dc_command_that_switches_the_output_on_is_refused():
    generator, _, emulator = described("keysight-33500", dc_command="APPL:DC DEF,DEF,{offset_v}")
    with pytest.raises(UnsupportedError, match="switches its output on"):
        generator.apply(Waveform("dc", offset_v=2))
    assert not emulator.rig.generator.output


def test_a_wrong_header_is_named_and_the_output_stays_off():
    generator, cable, _ = described("keysight-33500", amplitude="AMPL")
    with pytest.raises(InstrumentError, match=r"'AMPL\?'.*-113.*Correct that header"):
        generator.apply(SINE)
    assert not cable.seen_v


@pytest.mark.parametrize(
    ("options", "waveform", "complaint"),
    [
        ({}, Waveform("sine", 100, 1, second_hz=200), "no `sum`"),
        ({"shapes": {"dc": ""}}, Waveform("dc"), "no such shape"),
        ({"edges": []}, Waveform("square", 100, 1, edge_s=1e-8), "no `edges`"),
        ({"peak_v": 2.0}, Waveform("sine", 100, 5), "limit is 2 V"),
    ],
)
def test_what_the_description_lacks_is_refused(options, waveform, complaint):
    with pytest.raises(UnsupportedError, match=complaint):
        described("keysight-33500", **options)[0].check(waveform)


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ('output = "OUTP ON;:VOLT"', "no SCPI header"),
        ('frequency = "FREQ?"', "no SCPI header"),
        ('load = ""', "doubles the voltage"),
        ('dc_command = "APPL:DC {level}"', "ends in {offset_v}"),
        ('ampltude = "VOLT"', "Did you mean 'amplitude'"),
        ('identity = "33220A"', "which this driver does not know"),
    ],
)
def test_a_wrong_description_is_refused_with_its_cure(workspace, table, complaint):
    workspace.quick().edit(FIXTURE, "[generator]", '[generator]\ndriver = "scpi"')
    workspace.append(FIXTURE, f"[generator.options]\n{table}\n")
    outcome = workspace.station(*CHECK)
    assert outcome.status
    assert complaint in outcome.out + outcome.err


def test_the_production_sequence_passes_through_one(workspace):
    workspace.edit(FIXTURE, "[generator]", '[generator]\ndriver = "scpi"')
    workspace.append(FIXTURE, '[generator.options]\nsum = "SUM"\n')
    assert [run["verdict"] for run in workspace.run("SN1").json] == ["PASS"]


def test_an_inverted_output_is_noticed():
    generator, _, emulator = described("keysight-33500")
    generator.apply(SINE)
    emulator.do("OUTP:POL INV")
    with pytest.raises(InstrumentError, match="OUTP:POL as INV"):
        generator.verify()


def test_a_model_with_no_polarity_is_asked_for_it_only_once():
    choices = {key: each for key, each in Keysight33500.choices.items() if "POL" not in key}
    cable = Cable(Wired("keysight-33500", choices=choices), None)
    generator = DescribedGenerator(cable)
    for _ in range(2):
        generator.start()
        generator.apply(SINE)
        generator.verify()
    assert [each for each in cable.sent if "POL" in each] == ["OUTP:POL?"]
    (stated := DescribedGenerator(cable, options=Description(polarity="OUTP:POL"))).start()
    with pytest.raises(InstrumentError, match="OUTP:POL"):
        stated.apply(SINE)
