"""The board behind Analog Devices' no-OS, where that differs from libiio (`iio/iiod.c`)."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element, SubElement

from station.sim.instruments.iio import IioBuffer, IioDaemon, Session, counted, find_device
from station.sim.model.rig import Rig

_TRIGGER_ID, _TRIGGER_NAME = "trigger0", "timer"
_TCP_BUFFER_BYTES = 4096


class NoOsDaemon(IioDaemon):
    version = b"1.1.0000000"
    description = "no-OS/projects/virtual"

    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        self._triggered_at_cycle: int | None = None

    @property
    def _has_trigger(self) -> bool:
        """A board that is swapped or loses its supply forgets it."""
        return self._triggered_at_cycle == self._rig.power_cycles

    def _reply(self, session: Session, words: list[str]) -> Iterator[bytes]:
        match words:
            case ["SETTRIG", device, trigger] if trigger == _TRIGGER_ID:
                find_device(device)
                self._triggered_at_cycle = self._rig.power_cycles
                yield b"%d\n" % len(trigger)
            case ["GETTRIG", device]:
                find_device(device)
                yield counted(_TRIGGER_NAME.encode()) if self._has_trigger else b"0\n"
            case _:
                yield from super()._reply(session, words)

    def _context(self) -> Element:
        context = super()._context()
        SubElement(context, "device", id=_TRIGGER_ID, name=_TRIGGER_NAME)
        return context

    def _chunks(self, session: Session, buffer: IioBuffer, length: int) -> Iterator[bytes]:
        yield b"%d\n%b\n" % (length, buffer.mask.encode())
        if session.is_tcp and length > _TCP_BUFFER_BYTES:
            return
        # A trigger fills the buffer once. Without one, every read fills it anew, and then goes on
        # from where the last read ended.
        if not (self._has_trigger and buffer.sent_bytes):
            buffer.data = b"".join(self._packets(buffer, buffer.points))
        yield buffer.data[buffer.sent_bytes : buffer.sent_bytes + length]
        buffer.sent_bytes = (buffer.sent_bytes + length) % max(len(buffer.data), 1)
