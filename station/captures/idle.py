"""Tell a column that was never meant to hold a signal from a converter's channel that is dead."""

import re
from collections.abc import Sequence

import numpy as np

from station.captures.model import Channel

_CONTROL = re.compile(
    r"trig|marker|(?<![a-z])(?:mark|sync|t?valid|vld|t?ready|rdy|drdy|busy|clk|sclk|clock|strobe"
    r"|enable|en|cs|rst|reset|flags?|status|state|event|gate|otr|ovr|overrange|const)(?![a-z])",
    re.I,
)
_INPUT = re.compile(r"adc|^(?:ch|chan|channel|ain?|in|input|a)[ _]?\d+$", re.I)
# What tells the channels of one converter apart: `ch0`, `data_b[11:0]`, `Channel A`, `rx_q`.
_NUMBERING = re.compile(r"\d+|(?<![a-z])(?:[a-z]|left|right|real|imag)(?![a-z])", re.I)


def why_idle(channel: Channel, working: Sequence[str]) -> str | None:
    """Return why a channel plainly holds no signal, beside the channels named in `working`.

    A constant channel that is named as an input, or like one that works, may be a dead input,
    and so gives None.
    """
    working = [name for name in working if not _CONTROL.search(name)]
    if not working or channel.counts is not None:
        return None
    if _CONTROL.search(channel.name):
        return "it is named as a control signal"
    samples = channel.samples
    low, high = samples.min(), samples.max()
    if low == high:
        family = _NUMBERING.sub("", channel.name)
        is_sibling = any(_NUMBERING.sub("", name) == family for name in working)
        return None if is_sibling or _INPUT.search(channel.name) else f"it stays at {low:g}"
    if low == 0 and np.all((samples == low) | (samples == high)):
        return f"it is only ever 0 or {high:g}"
    return None
