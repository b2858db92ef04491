"""Which channels are the wrong way up, when a square wave shows that they disagree.

With no trigger, a square wave of 50 % looks the same either way up. A step between two DC levels
does not, and an AC-coupled board shows it too, for a moment.
"""

from collections.abc import Sequence

import numpy as np

from drivers import Waveform
from station.analysis.records import Floats, Ints, Mask
from station.causes import Cause
from station.steps.base import Bench
from station.steps.dc import idle_codes

# Short enough to catch a step before AC coupling has let it die away.
_BRIEF_SETTLE_S = 0.01
# Of the step. Behind two coupling capacitors, a dying step swings the other way by 14 %.
SHOWN_SHARE = 0.25
# In a shorter capture, noise hides a tail that would still spoil a sine.
_TAIL_SAMPLES = 4096


def probe_polarity(
    bench: Bench, levels: Sequence[Waveform], samples: int, settle_s: float
) -> list[int]:
    """Step from the low level to the high one, while a square wave is being applied.

    Return, for each channel, 1 if it moves as the fixture says, −1 if it moves the other way,
    and 0 if it does not show the step. `samples` must hold a period of that square wave.
    """
    ranges, (low, high) = bench.fixture.board.ranges, levels
    steps_lsb = np.array(
        [each.ideal_code(high.offset_v) - each.ideal_code(low.offset_v) for each in ranges]
    )
    wait_s = min(settle_s, _BRIEF_SETTLE_S)
    before = bench.acquire(low, samples, wait_s, expect_signal=False)
    # A generator that has not yet dropped the square wave would be late with the step too.
    if np.median(before.std(axis=1) / np.abs(steps_lsb)) > SHOWN_SHARE / 2:
        wait_s = settle_s
        bench.wait(settle_s)
        before = bench.acquire(low, samples, wait_s, expect_signal=False)
    after = bench.acquire(high, samples, wait_s, expect_signal=False)
    _wait_out_the_tail(bench, (low.offset_v + high.offset_v) / 2, settle_s)
    shares = (np.median(after, axis=1) - np.median(before, axis=1)) / steps_lsb
    return [int(np.sign(share)) if abs(share) > SHOWN_SHARE else 0 for share in shares]


def _wait_out_the_tail(bench: Bench, centre_v: float, settle_s: float) -> None:
    """Let AC coupling settle after the levels, which the boards in other sites have had too."""
    samples = min(_TAIL_SAMPLES, bench.fixture.board.max_samples or _TAIL_SAMPLES)
    idle_codes(bench, Waveform("dc", offset_v=centre_v), samples, settle_s)


def blame_inversion(
    skews_periods: Floats, opposite: Mask, signs: Ints
) -> tuple[Floats, list[Cause | None]]:
    """Return the skews, with the blamed channels half a period out, and each channel's cause.

    `opposite` marks the channels that are half a period from the typical one, and `signs` are
    those of `probe_polarity`.
    """
    turned = skews_periods % 1 - 0.5
    # Each channel that shows the step says whether the typical channel is the right way up.
    votes = set(np.where(opposite, -signs, signs).tolist()) - {0}
    if votes == {1, -1}:
        # The step and the square wave disagree, as they do about a long delay.
        causes = [Cause("inverted") if sign < 0 else None for sign in signs]
        return np.where((signs < 0) & ~opposite, turned, skews_periods), causes
    if votes == {-1}:
        return turned, [None if each else Cause("inverted") for each in opposite]
    if votes or 2 * opposite.sum() < len(opposite):
        cause = Cause("inverted", "" if votes else "against most channels")
        return skews_periods, [cause if each else None for each in opposite]
    cause = Cause("channels disagree in polarity", "nothing shows which is inverted")
    return np.where(opposite, skews_periods, turned), [cause] * len(opposite)
