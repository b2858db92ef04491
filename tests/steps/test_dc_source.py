"""Sources that make only DC, as the manual describes them."""

import re
import tomllib

import pytest

from drivers import Waveform
from drivers.generators.described import DescribedGenerator, Description
from tests.devices import ConsoleBoard, Device
from tests.drivers.scripted import conversation
from tests.support import ROOT, code_blocks
from tests.workspace import FIXTURE

SOURCE_METER, CALIBRATOR = [
    block[block.index("[generator.options]") :]
    for block in code_blocks(ROOT / "docs/generators.md", "toml")
    if "dc_only" in block
]


class SourceMeter(Device):
    """It knows no other header, and gives 1 % too much. A reset limits it to 105 µA."""

    def __init__(self):
        super().__init__()
        self.unknown = []
        self.answer("*RST")

    @property
    def output_v(self):
        is_on = self.settings["OUTP"] == "ON" and float(self.settings["SENS:CURR:PROT"]) > 1e-3
        return is_on * 1.01 * float(self.settings["SOUR:VOLT"])

    def answer(self, line):
        header, _, value = line.partition(" ")
        fixed = {"*IDN?": "KEITHLEY,MODEL 2400,1,C30", "*OPC?": "1", "SYST:ERR?": '0,"No error"'}
        if line == "*RST":
            self.settings = {"OUTP": "OFF", "SOUR:FUNC": "VOLT", "SOUR:VOLT": "0"}
            self.settings["SENS:CURR:PROT"] = "1.05E-04"
        elif header in self.settings:
            self.settings[header] = value
        elif reply := fixed.get(line) or self.settings.get(line[:-1]):
            return f"{reply}\n"
        elif line != "*CLS":
            self.unknown.append(line)
        return None


@pytest.fixture
def source(workspace, quick_bench):
    """A real fixture, whose stated load must not change what the source is set to."""
    with (
        SourceMeter() as source,
        Device(lambda _: f"{source.output_v}\n") as meter,
        Device(lambda _: f"1;{source.output_v}\n") as cable,
        ConsoleBoard(cable.address) as board,
    ):
        workspace.write(
            FIXTURE,
            f"safe_voltage_v = [0, 4.2]\n[instruments.dmm]\naddress = '{meter.address}'\n"
            f"scpi = false\n[generator]\naddress = '{source.address}'\ndriver = 'scpi'\n"
            f"meter = 'dmm'\nload_ohm = 50\n{SOURCE_METER}"
            + board.FIXTURE.format(address=board.address),
        )
        yield source
        assert (source.unknown, source.output_v) == ([], 0)


def test_a_source_meter_is_checked_metered_and_learned_with(workspace, source):
    assert "gain is +1.000 % off" in workspace.station("check", "--fixture", FIXTURE).out
    learn = "learn", "--fixture", FIXTURE, "--out", "out", "--serial", "A"
    shown = workspace.station(*learn).out
    assert "steps: noise-a, noise-b, levels-a, levels-b, with" in shown
    # The board's own gain, without the source's.
    assert re.search(r"^ +a +1\.020 .* 1  A  ", shown, re.M | re.S)


def test_a_step_with_a_tone_is_refused_before_the_output_comes_on(workspace, source):
    step = {"test": "sine", "frequency_hz": 500, "amplitude_vpp": 1, "samples": 256}
    outcome = workspace.steps(step, limits="[sine]\nsinad_db = { low = 50 }").run("A")
    assert (outcome.status, "OUTP ON" in source.heard) == (2, False)
    assert "the 'sine' step" in outcome.err
    assert "makes only DC" in outcome.err


def test_a_calibrator_gets_its_own_words():
    is_off, done = ("OPER?", "0"), ("*OPC?", "1")
    with conversation(
        ("*IDN?", "FLUKE,5522A,1234567,1.0"),
        *("STBY", is_off, "*RST", "*CLS", done),
        *(is_off, "OUT 1.5 V", is_off, ("OUT?", "1.5000000E+00,V,0E+00,0,0.00E+00")),
        *("OPER", done, ("OPER?", "1"), "STBY", is_off),
    ) as link:
        options = Description(**tomllib.loads(CALIBRATOR)["generator"]["options"])
        (generator := DescribedGenerator(link, options=options)).start()
        generator.apply(Waveform("dc", offset_v=1.5))
        generator.output_off()
