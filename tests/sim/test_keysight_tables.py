"""The 33500B's commands for tables, limits and a second channel."""

import math
import struct

import pytest

from tests.sim.generators import Wired


@pytest.fixture
def keysight():
    return Wired("keysight-33500")


@pytest.mark.parametrize(
    "upload",
    [
        b"SOUR1:DATA:ARB wave, 1, 1, 1, 1, -1, -1, -1, -1",
        b"SOUR1:DATA:ARB:DAC wave" + b", 32767" * 4 + b", -32767" * 4,
        b"FORM:BORD SWAP;:DATA:ARB wave,#232" + struct.pack("<8f", *[1] * 4, *[-1] * 4),
    ],
)
def test_a_table_is_played_at_its_sample_rate_and_keeps_its_name(keysight, upload):
    keysight.do(upload, "FUNC:ARB wave", "FUNC:ARB:SRAT 800", "FUNC ARB", "VOLT 1", "OUTP 1")
    assert keysight.spectrum_v([100]) == pytest.approx([4 / math.pi], rel=1e-3)
    assert keysight.errors(upload) == [-221]
    keysight.do("SOUR1:DATA:VOL:CLE", upload)


def test_apply_switches_the_output_on(keysight):
    keysight.do("APPLy:SINusoid 5 KHZ, 1.5 VPP, -0.5 V")
    assert keysight.spectrum_v([0, 5000]) == pytest.approx([-1, 1.5], rel=1e-4)


def test_limits_clamp_the_amplitude_and_hold_the_load(keysight):
    keysight.do("VOLT:LIM:HIGH 1;LOW -2;STAT ON")
    assert keysight.errors("VOLT 3;:OUTP:LOAD INF") == [-222, -221]
    assert float(keysight.ask("VOLT?")) == 2


@pytest.mark.parametrize(("hold", "duty_pct"), [("WIDT", 20), ("DCYC", 10)])
def test_a_pulse_keeps_its_width_or_its_duty(keysight, hold, duty_pct):
    keysight.do(f"FUNC PULS;FUNC:PULS:HOLD {hold};WIDT 100 us;:FREQ 2000")
    assert float(keysight.ask("FUNC:PULS:DCYC?")) == pytest.approx(duty_pct)


def test_only_a_model_with_two_channels_combines_them():
    one, two = (Wired("keysight-33500", suffixes=each) for each in (("1",), ("1", "2")))
    assert one.errors("SOUR1:COMB:FEED CH2") == [-224]
    two.do("SOUR2:FREQ 1500;VOLT 0.5", "SOUR1:COMB:FEED CH2", "OUTP1 1")
    assert two.spectrum_v([1000, 1500]) == pytest.approx([0.1, 0.5], rel=1e-4)
