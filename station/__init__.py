"""A production test station for boards with an ADC and an analog front end."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from station.api import Station

__version__ = "0.3.0"
__all__ = ["Station"]


def __getattr__(name: str) -> Any:
    # Loaded on demand, so that `station --help` does without NumPy and the database.
    if name == "Station":
        return import_module("station.api").Station
    raise AttributeError(f"module 'station' has no attribute {name!r}")
