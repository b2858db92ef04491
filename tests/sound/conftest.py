import sys

import pytest

from tests.sound.fake_portaudio import CardInThisProcess


@pytest.fixture
def plugged(monkeypatch):
    """The sound devices that this computer has, to be changed at will."""
    devices = []
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    monkeypatch.setattr("drivers.sound.link.CardProcess", lambda: CardInThisProcess(devices))
    yield devices
    devices.clear()
