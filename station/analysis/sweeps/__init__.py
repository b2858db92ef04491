"""The parts of `measure_histogram` and `measure_linearity`."""
