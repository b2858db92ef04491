"""Runs the steps, judges the measurements, and leaves the bench safe."""
