"""Finding a sound card by its name."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

Direction = Literal["input", "output"]

WASAPI, CORE_AUDIO = "Windows WASAPI", "Core Audio"
# These go through Windows' mixer, which resamples and adds other programs' sounds without a word.
_MIXED = ("MME", "Windows DirectSound")


class CardError(Exception):
    """Its text follows the card's name in a message, as in "has no input 3"."""


class AbsentError(CardError):
    """No device has that name, though one that has just been plugged in may soon."""


class Device(NamedTuple):
    number: int
    name: str
    host_api: str
    channels: int
    bits: int | None = None
    """Those of its open stream, where the system says."""

    def __str__(self) -> str:
        return f"{self.name}, {self.host_api}"


def list_devices(sounddevice: Any, direction: Direction) -> list[Device]:
    host_apis = [each["name"] for each in sounddevice.query_hostapis()]
    devices = (
        Device(number, each["name"], host_apis[each["hostapi"]], each[f"max_{direction}_channels"])
        for number, each in enumerate(sounddevice.query_devices())
    )
    return [each for each in devices if each.channels and each.host_api not in _MIXED]


def find_device(devices: Sequence[Device], address: str, direction: Direction) -> Device:
    """Return the one device whose name, followed by its host API, holds `address`."""
    wanted = address.casefold()
    found = [each for each in devices if wanted in str(each).casefold()]
    # Windows offers each device in several ways.
    found = [each for each in found if each.host_api == WASAPI] or found
    # A bare name that is part of another stays ambiguous, or the other would stand in for it
    # whenever it is unplugged.
    found = [each for each in found if wanted == str(each).casefold()] or found
    if len(found) > 1:
        cure = "Give one of them as the address in the fixture"
        if len(set(map(str, found))) < len(found):
            cure = "Rename one in the system's sound settings, or unplug it"
        raise CardError(f"could be any of {_listed(found)}. {cure}")
    if not found:
        there = f"The {direction}s are {_listed(devices)}" if devices else "There is none"
        raise AbsentError(
            f"is not among this computer's sound {direction}s. {there}. Check that it is plugged "
            "in, that no other program is using it, and the address in the fixture"
        )
    return found[0]


def _listed(devices: Sequence[Device]) -> str:
    return "; ".join(f'"{each}"' for each in devices)
