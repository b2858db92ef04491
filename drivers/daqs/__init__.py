"""Drivers that fetch a board's samples, one file for each protocol."""
