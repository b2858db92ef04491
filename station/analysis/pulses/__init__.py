"""The parts of `measure_pulse` and `align_frames`."""
