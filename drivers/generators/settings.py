"""Settings that the families share, and the order in which to change them."""

from collections.abc import Sequence

from drivers.scpi import Setting
from drivers.waveform import Waveform

_SHAPES = {"sine": "SIN", "square": "SQU", "triangle": "RAMP", "dc": "DC"}


def volts(header: str, value_v: float) -> Setting:
    """Return a voltage setting, which generators round to about four digits."""
    return Setting(header, value_v, relative=1e-3, absolute=1e-3 if abs(value_v) > 0.1 else 1e-4)


def hertz(header: str, value_hz: float) -> Setting:
    return Setting(header, value_hz, absolute=1e-6)


def shape_keyword(waveform: Waveform) -> str:
    """Return SCPI's name for the shape. Only a pulse has edges that can be set."""
    return "PULS" if waveform.is_pulse else _SHAPES[waveform.shape]


def timing(waveform: Waveform, *, pulse: str, ramp: str, square: str | None) -> list[Setting]:
    """Return the duty cycle, symmetry and edge time settings, given each shape's SCPI node."""
    if waveform.is_pulse and waveform.edge_s:
        return [
            Setting(f"{pulse}:DCYC", 50, relative=1e-4),
            Setting(f"{pulse}:TRAN:LEAD", waveform.edge_s, relative=0.01),
            Setting(f"{pulse}:TRAN:TRA", waveform.edge_s, relative=0.01),
        ]
    if waveform.shape == "square" and square:
        return [Setting(f"{square}:DCYC", 50)]
    return [Setting(f"{ramp}:SYMM", 50)] if waveform.shape == "triangle" else []


def summed(waveform: Waveform, node: str) -> list[Setting]:
    """Return the settings that add a second tone or dither with the channel's own sum function."""
    added = []
    if waveform.second_hz:
        added = [
            Setting(f"{node}:INT:FUNC", "SIN"),
            hertz(f"{node}:INT:FREQ", waveform.second_hz),
            Setting(f"{node}:AMPL", 100),
        ]
    elif waveform.dither_vpp:
        share_pct = 100 * waveform.dither_vpp / waveform.amplitude_vpp
        added = [
            Setting(f"{node}:INT:FUNC", "NOIS"),
            Setting(f"{node}:AMPL", share_pct, absolute=0.01),
        ]
    return [*added, Setting(f"{node}:STAT", bool(added))]


def in_order(changes: Sequence[Setting], held: Sequence[Setting], *, modal: bool) -> list[Setting]:
    """Order the changes so that no intermediate state is out of range.

    Settings limit each other: amplitude and offset, frequency and shape, frequency and edge.
    Reducing a number or turning a switch off always eases such a limit, so those changes go first.
    A number that is not in `held` may have any value now, so it goes first too, unless the
    instrument is `modal` and accepts it only after its shape.
    """
    old = {setting.header: setting.value for setting in held}
    if not held:
        # After a reset the offset is 0, so it can only grow.
        old = {setting.header: 0 for setting in changes if setting.header.endswith(":OFFS")}

    def makes_room(setting: Setting) -> bool:
        before, after = old.get(setting.header), setting.value
        if isinstance(after, str | bool) or isinstance(before, str):
            return after is False
        return not modal if before is None else abs(after) < abs(before)

    return sorted(changes, key=makes_room, reverse=True)
