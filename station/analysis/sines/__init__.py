"""The parts of `measure_sine` and `measure_two_tone`."""
