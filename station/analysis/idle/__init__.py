"""The parts of a record of a steady input that are not random noise."""
