"""Readers of capture files, as instruments, loggers and spreadsheets write them."""

from station.captures.model import Capture, Channel, EmptyCaptureError
from station.captures.reader import read_capture

__all__ = ["Capture", "Channel", "EmptyCaptureError", "read_capture"]
