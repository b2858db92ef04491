"""Faults as a user writes them, such as "ch2 part C3 2.0" or "board current 3"."""

from station.sim.faults.parser import Fault, check_fault, parse_fault

__all__ = ["Fault", "check_fault", "parse_fault"]
