"""The boards. Parts are from the E96, E24 and E12 series."""

from dataclasses import replace

from station.errors import suggest
from station.sim.design.schema import (
    Adc,
    Amplifier,
    Clock,
    Crosstalk,
    Design,
    Divider,
    Firmware,
    FrontEnd,
    GainSetting,
    Legs,
    Mode,
    Purity,
    SallenKey,
    Sampler,
    Sar,
    Shunt,
    SigmaDelta,
    Sinc,
    SupplyLoad,
    Wander,
)

_TIMED_DAQS = ("scpi-board", "custom-binary", "custom-text", "iio", "iio-no-os")
_GENERAL_DAQS = (*_TIMED_DAQS, "modbus")

# A divider of 4, which is 2 % off.
_ATTENUATED = Mode(relay=304, gain=0.245)

REFERENCE = Design(
    name="reference",
    modes=(_ATTENUATED,),
    channels=8,
    adc=Adc(
        bits=12,
        signed=True,
        architecture=Sar(code_edge_tolerance_lsb=0.09, top_bit_tolerance_lsb=0.12),
    ),
    clock=Clock(rate_hz=48800, tolerance=30e-6),
    # A sixth-order Butterworth at 6 kHz. fixtures/virtual-board.cir has the same parts.
    front_end=FrontEnd(
        parts={
            "R1": 7.50e3,
            "R2": 15.8e3,
            "C1": 2.7e-9,
            "C2": 2.2e-9,
            "R3": 6.34e3,
            "R4": 10.7e3,
            "C3": 4.7e-9,
            "C4": 2.2e-9,
            "R5": 4.02e3,
            "R6": 9.76e3,
            "C5": 18e-9,
            "C6": 1.0e-9,
        },
        stages=(
            SallenKey("R1", "R2", "C1", "C2"),
            SallenKey("R3", "R4", "C3", "C4"),
            SallenKey("R5", "R6", "C5", "C6"),
        ),
        range_v=(-2.5, 2.5),
        rails_v=(-3.2, 3.2),
    ),
    steep_filter=True,
    amplifier=Amplifier(
        gain_tolerance=0.003, offset_tolerance_lsb=3.0, noise_lsb=0.4, harmonic_dbc=-83.0
    ),
    crosstalk=Crosstalk(db_at_1_khz=-85.0),
    firmware=Firmware(daqs=(*_GENERAL_DAQS, "keysight-u2300", "keysight-u2300-lf")),
    # A source behind a filter, well clear of the board's own distortion.
    generator=Purity(thd_dbc=-100.0, noise_v_per_root_hz=300e-9),
)

MCU = Design(
    name="mcu",
    modes=(_ATTENUATED,),
    channels=3,
    max_channels=16,
    adc=Adc(
        bits=12,
        signed=False,
        architecture=Sar(
            code_edge_tolerance_lsb=0.15,
            top_bit_tolerance_lsb=0.3,
            wide_codes={512: 9.0, 1536: 9.0, 2560: 9.0, 3584: 9.0},
            unreachable_codes=(3, 8),
        ),
        channel_skew_s=3e-6,
    ),
    clock=Clock(rate_hz=10_000, tolerance=0.015, uniform=True),
    # One pole at 4.8 kHz. The rails are the pin's clamp diodes.
    front_end=FrontEnd(
        parts={"R1": 3.32e3, "C1": 10e-9},
        stages=(Divider("R1", "C1"),),
        range_v=(0.0, 3.3),
        rails_v=(-0.3, 3.6),
    ),
    amplifier=Amplifier(
        gain_tolerance=0.005, offset_tolerance_lsb=3.0, noise_lsb=0.7, harmonic_dbc=-75.0
    ),
    # The shared sampling capacitor carries charge between channels, whatever the frequency.
    crosstalk=Crosstalk(db_at_1_khz=-70.0, capacitive=False),
    firmware=Firmware(daqs=("mcu-console", *_GENERAL_DAQS), has_uid=True),
    generator=Purity(thd_dbc=-75.0, noise_v_per_root_hz=300e-9),
)

AUDIO = Design(
    name="audio",
    modes=(_ATTENUATED,),
    channels=2,
    adc=Adc(
        bits=24,
        signed=True,
        # Flat to 20 kHz, and shut from 24 kHz.
        architecture=SigmaDelta(cutoff_per_rate=22 / 48, length_samples=88, rejection_db=110.0),
    ),
    clock=Clock(rate_hz=48_000, tolerance=100e-6),
    # A coupling capacitor that makes a high pass at 2 Hz, then an RC low pass at 80 kHz.
    front_end=FrontEnd(
        parts={"C1": 4.7e-6, "R1": 16.9e3, "R2": 2.00e3, "C2": 1.0e-9},
        stages=(Divider("C1", "R1"), Divider("R2", "C2")),
        range_v=(-2.5, 2.5),
        rails_v=(-3.2, 3.2),
    ),
    # A full-scale step takes 1.3 s to fall below one LSB. This leaves room for twice the C1.
    memory_s=3.0,
    amplifier=Amplifier(
        gain_tolerance=0.01,
        offset_tolerance_lsb=1000.0,
        noise_lsb=48.0,
        harmonic_dbc=-110.0,
        inverting=True,
    ),
    crosstalk=Crosstalk(db_at_1_khz=-110.0),
    firmware=Firmware(daqs=_GENERAL_DAQS),
    generator=Purity(thd_dbc=-75.0, noise_v_per_root_hz=20e-9),
)

# A second-order Butterworth at 40 kHz.
_DAQ_FRONT_END = FrontEnd(
    parts={"R1": 1.96e3, "R2": 3.65e3, "C1": 2.2e-9, "C2": 1.0e-9},
    stages=(SallenKey("R1", "R2", "C1", "C2"),),
    range_v=(-10.0, 10.0),
    rails_v=(-11.0, 11.0),
)
DAQ = Design(
    name="daq",
    modes=(_ATTENUATED,),
    channels=4,
    adc=Adc(
        bits=16,
        signed=True,
        architecture=Sar(code_edge_tolerance_lsb=0.06, trimmed_bits=10, trim_residue_lsb=0.7),
    ),
    clock=Clock(rate_hz=250_000, tolerance=30e-6),
    front_end=_DAQ_FRONT_END,
    other_front_ends={
        # Twice the resistance: 20 kHz.
        2: replace(_DAQ_FRONT_END, parts={**_DAQ_FRONT_END.parts, "R1": 3.92e3, "R2": 7.32e3}),
        3: replace(_DAQ_FRONT_END, range_v=(-5.0, 5.0), rails_v=(-5.5, 5.5)),
    },
    amplifier=Amplifier(
        gain_tolerance=0.003,
        offset_tolerance_lsb=8.0,
        noise_lsb=0.95,
        harmonic_dbc=-112.0,
        higher_gains={8: GainSetting(tolerance=0.001, noise_factor=2.0)},
    ),
    crosstalk=Crosstalk(db_at_1_khz=-100.0),
    firmware=Firmware(daqs=("daq-firmware", *_GENERAL_DAQS), has_uid=True, stores_calibration=True),
    supply=SupplyLoad(current_a=0.120, tolerance=0.05, minimum_v=9.0),
    generator=Purity(thd_dbc=-75.0, noise_v_per_root_hz=50e-9),
)

# R3 and R4 are the amplifier's input resistances, which leakage lowers.
_LEGS = (Divider("R1", "C1", "R3"), Divider("R2", "C2", "R4"))
_SHORTED = Mode(relay=301, gain=0.0)

LOAD_CELL = Design(
    name="load-cell",
    channels=1,
    adc=Adc(bits=24, signed=True, architecture=Sinc(order=4)),
    clock=Clock(rate_hz=10, tolerance=0.03, uniform=True),
    front_end=FrontEnd(
        parts={"R1": 1e3, "R2": 1e3, "C1": 10e-9, "C2": 10e-9, "R3": 1e9, "R4": 1e9},
        legs=Legs(*_LEGS, cmrr_db=100.0, bias_v=2.5),
        stages=(),
        range_v=(-0.02, 0.02),
        rails_v=(-0.03, 0.03),
        fixture_gain=1 / 100,
    ),
    modes=(_SHORTED,),
    amplifier=Amplifier(
        gain_tolerance=0.005,
        offset_tolerance_lsb=2000.0,
        noise_lsb=21.0,
        harmonic_dbc=-106.0,
        wander=Wander(flicker_v_per_decade=12e-9, warm_up_v=200e-9, warm_up_s=20.0),
    ),
    crosstalk=Crosstalk(db_at_1_khz=-110.0, capacitive=False),
    firmware=Firmware(daqs=("line-stream", "packet-stream", *_GENERAL_DAQS)),
    generator=Purity(thd_dbc=-75.0, noise_v_per_root_hz=300e-9),
)

# 24 mA in the shunt R2, and then a pole at 80 Hz.
_CURRENT_INPUT = FrontEnd(
    parts={"R1": 20e3, "R2": 200.0, "C1": 100e-9},
    stages=(Shunt("R2"), Divider("R1", "C1")),
    range_v=(0.0, 4.8),
    rails_v=(-0.3, 5.3),
    fixture_gain=2.5e-3,
)
# 10 V into a divider, whose capacitor makes a pole at 160 Hz.
_VOLTAGE_INPUT = replace(
    _CURRENT_INPUT,
    parts={"R1": 130e3, "R2": 120e3, "C1": 16e-9},
    stages=(Divider("R1", "C1", "R2"),),
    fixture_gain=1.0,
)
INDUSTRIAL = Design(
    name="industrial",
    channels=8,
    max_channels=8,
    adc=Adc(
        bits=16,
        signed=False,
        architecture=Sar(code_edge_tolerance_lsb=0.1, trimmed_bits=10, trim_residue_lsb=0.7),
        channel_skew_s=125e-6,
        memory_db=-80.0,
    ),
    clock=Clock(rate_hz=1000, tolerance=50e-6),
    front_end=_CURRENT_INPUT,
    other_front_ends=dict.fromkeys(range(4, 8), _VOLTAGE_INPUT),
    part_tolerances={"R": 0.001, "C": 0.05},
    memory_s=0.5,
    amplifier=Amplifier(
        gain_tolerance=0.0005, offset_tolerance_lsb=8.0, noise_lsb=1.2, harmonic_dbc=-100.0
    ),
    crosstalk=Crosstalk(db_at_1_khz=-110.0, capacitive=False),
    firmware=Firmware(daqs=("modbus", *_TIMED_DAQS)),
    generator=Purity(thd_dbc=-75.0, noise_v_per_root_hz=300e-9),
)

DIGITISER = Design(
    name="digitiser",
    channels=2,
    adc=Adc(
        bits=14,
        signed=True,
        architecture=Sar(code_edge_tolerance_lsb=0.2, top_bit_tolerance_lsb=0.5),
        sampler=Sampler(
            jitter_s=0.25e-12,
            channel_skew_tolerance_s=15e-12,
            cores=2,
            core_skew_tolerance_s=0.3e-12,
            core_gain_tolerance=1e-4,
            core_offset_tolerance_lsb=0.5,
        ),
    ),
    clock=Clock(rate_hz=125_000_000, tolerance=25e-6),
    # C3 and R3 stand for the transformer, a high pass at 320 kHz. R4 and C4 cut off at 57 MHz.
    front_end=FrontEnd(
        parts={"R1": 24.9, "R2": 24.9, "C1": 2.2e-12, "C2": 2.2e-12}
        | {"C3": 10e-9, "R3": 49.9, "R4": 49.9, "C4": 56e-12},
        legs=Legs(Divider("R1", "C1"), Divider("R2", "C2"), cmrr_db=60.0),
        stages=(Divider("C3", "R3"), Divider("R4", "C4")),
        range_v=(-1.0, 1.0),
        rails_v=(-1.4, 1.4),
        fixture_gain=1 / 2,
    ),
    fixture_ohm=50.0,
    part_tolerances={"R": 0.01, "C": 0.02},
    amplifier=Amplifier(
        gain_tolerance=0.01, offset_tolerance_lsb=20.0, noise_lsb=1.2, harmonic_dbc=-88.0
    ),
    crosstalk=Crosstalk(db_at_1_khz=-170.0),
    firmware=Firmware(daqs=("fixed-record", *_GENERAL_DAQS)),
    generator=Purity(thd_dbc=-75.0, noise_v_per_root_hz=20e-9),
)

BIOPOTENTIAL = Design(
    name="biopotential",
    channels=8,
    adc=Adc(bits=24, signed=True, architecture=Sinc(order=3)),
    clock=Clock(rate_hz=250, tolerance=0.005),
    front_end=FrontEnd(
        parts={"R1": 4.99e3, "R2": 4.99e3, "C1": 100e-12, "C2": 100e-12, "R3": 1e9, "R4": 1e9},
        legs=Legs(*_LEGS, cmrr_db=110.0),
        stages=(),
        range_v=(-0.1875, 0.1875),
        rails_v=(-0.2, 0.2),
        fixture_gain=1 / 20,
    ),
    # The joined legs are driven from ahead of the divider.
    modes=(_SHORTED, Mode(relay=302, gain=20.0, joins_legs=True), Mode(relay=303, series_ohm=1e6)),
    amplifier=Amplifier(
        gain_tolerance=0.002, offset_tolerance_lsb=2500.0, noise_lsb=6.3, harmonic_dbc=-105.0
    ),
    crosstalk=Crosstalk(db_at_1_khz=-110.0, capacitive=False),
    firmware=Firmware(daqs=("packet-stream", "line-stream", *_GENERAL_DAQS)),
    generator=Purity(thd_dbc=-75.0, noise_v_per_root_hz=300e-9),
)

BOARDS = {
    design.name: design
    for design in (REFERENCE, MCU, AUDIO, DAQ, LOAD_CELL, INDUSTRIAL, DIGITISER, BIOPOTENTIAL)
}


def design_of(board: str) -> Design:
    if board not in BOARDS:
        raise ValueError(f"the virtual bench has no board {board!r}. {suggest(str(board), BOARDS)}")
    return BOARDS[board]
