"""Gauge R&R studies, of stored runs or of a CSV file of readings."""
