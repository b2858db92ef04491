"""The virtual board's schematic and data sheet. fixtures/virtual-board.cir has the same parts."""

BITS = 12
LOWEST_CODE = -(2 ** (BITS - 1))
HIGHEST_CODE = 2 ** (BITS - 1) - 1
FULL_SCALE_V = 2.5
LSB_V = 2 * FULL_SCALE_V / 2**BITS
RAIL_V = 3.2
SAMPLE_RATE_HZ = 48800

# Ohms and farads, from the E96 and E12 series: a sixth-order Butterworth at 6 kHz.
PARTS = {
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
}
# Of each Sallen-Key stage: the two series resistors, the feedback and the grounded capacitor.
STAGES = (("R1", "R2", "C1", "C2"), ("R3", "R4", "C3", "C4"), ("R5", "R6", "C5", "C6"))

# A tolerance is three standard deviations of a normal distribution that is cut off there.
PART_TOLERANCE = {"R": 0.01, "C": 0.05}
CLOCK_TOLERANCE = 30e-6
GAIN_TOLERANCE = 0.003
OFFSET_TOLERANCE_LSB = 3.0
TOP_BIT_TOLERANCE_LSB = 0.12
CODE_EDGE_TOLERANCE_LSB = 0.09

NOISE_LSB = 0.4
NOISE_TOLERANCE = 0.1
HARMONIC_DBC = -83.0
HARMONIC_TOLERANCE_DB = 3.0
CROSSTALK_DB_AT_1_KHZ = -85.0
CROSSTALK_TOLERANCE_DB = 2.0
