"""The calibration constants that boards keep, in or out of the fixture."""

import json
from dataclasses import astuple, dataclass
from pathlib import Path

from station.errors import StationError
from station.files import write_text


@dataclass(frozen=True)
class Calibration:
    """The constants of one channel: the firmware sends code × gain + offset."""

    gain: float = 1.0
    offset_lsb: float = 0.0


class Eeproms:
    """Those of every board of a bench. Kept in a `file`, they outlive it."""

    def __init__(self, file: Path | None = None) -> None:
        self._file = file
        try:
            stored = json.loads(file.read_bytes()) if file and file.exists() else {}
            self._constants = {place: Calibration(*pair) for place, pair in stored.items()}
        except (OSError, ValueError, TypeError, AttributeError):
            raise StationError(f"{file} cannot be read. Delete it to erase the boards.") from None

    def read(self, serial: str, channel: int) -> Calibration | None:
        return self._constants.get(f"{serial} ch{channel}")

    def write(self, serial: str, channel: int, calibration: Calibration) -> None:
        self._constants[f"{serial} ch{channel}"] = calibration
        if self._file:
            stored = {place: astuple(each) for place, each in self._constants.items()}
            write_text(self._file, json.dumps(stored))
