"""The order in which to change a generator's settings, from one waveform to the next.

On the way, the output stays within the voltages of the two waveforms. That keeps it inside the
generator's range, and makes the change safe for a board while the output is on.
"""

from collections.abc import Sequence

from drivers.generators.settings import WaveSetup
from drivers.scpi import Setting


def carrier_stages(old: WaveSetup | None, new: WaveSetup, *, modal: bool) -> list[list[Setting]]:
    """Return the settings that change, in groups that may each go in one message, or be empty.

    `old` is None after a reset, which leaves the offset at 0. A `modal` generator takes a
    setting only in the shape that has it, and may keep it there, so a new shape gets all again.
    """
    held = old.carrier if old else []
    # Not every model says whether a pulse keeps its duty cycle or its width.
    resends = (
        modal and new.shape and (new.shape not in held or str(new.shape.value).startswith("PULS"))
    )

    def due(*settings: Setting | None) -> list[Setting]:
        return [each for each in settings if each and (resends or each not in held)]

    form = due(new.shape, *new.timing)
    if not modal:
        form = _limits_eased_first(form, held)
    amplitude, offset = due(new.amplitude), due(new.offset)
    is_from_dc = old is not None and old.amplitude is None
    # The DC shape hides an amplitude, which a new shape would bring out.
    wave = [*amplitude, *form] if is_from_dc and not modal else [*form, *amplitude]
    if new.offset in held or not (old or new.offset.value):
        stages = [[*wave, *offset]]
    elif old and new.carrier_vpp > old.carrier_vpp:
        # The smaller of the two swings is the one that moves.
        stages = [offset, [*wave, *(offset if resends else [])]]
    else:
        # A DC shape may keep a level of its own, which must not stand even until the next stage.
        level = [old.offset] if old and resends and new.amplitude is None else []
        stages = [[*wave, *level], offset]
    return stages


def may_leave_dc(old: WaveSetup, new: WaveSetup, hidden: WaveSetup | None) -> bool:
    """Return whether `hidden`, the last waveform before a DC level, may show on the way to `new`.

    A generator comes back from the DC shape with that waveform's amplitude, and some with its
    offset too.
    """
    if hidden is None or hidden.offset != new.offset:
        return False
    low_v, high_v = hidden.carrier_extremes_v
    allowed_v = (*old.carrier_extremes_v, *new.carrier_extremes_v)
    return min(allowed_v) <= low_v and high_v <= max(allowed_v)


def _limits_eased_first(changes: Sequence[Setting], held: Sequence[Setting]) -> list[Setting]:
    """Put first the numbers that fall, since shape, frequency and edge time limit each other.

    A number that is not in `held` may have any value now, so it goes first too.
    """
    old = {setting.header: setting.value for setting in held}

    def eases(setting: Setting) -> bool:
        before, after = old.get(setting.header), setting.value
        if isinstance(after, str) or isinstance(before, str):
            return False
        return before is None or after < before

    return sorted(changes, key=eases, reverse=True)
