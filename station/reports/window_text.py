"""A golden window in a few lines of words."""

from collections.abc import Iterator

import numpy as np

from station.golden import Band, Envelope, FalseRejectRate, Sigmas, Window


def describe_window(window: Window) -> Iterator[str]:
    channels = "pooled channels" if window.pooled else "channels, each with its own window"
    yield f"{len(window.boards)} boards of {len(window.channels)} {channels}"
    match window.width:
        case FalseRejectRate(rate):
            shape = " and a test of shape" if window.bands[0].shape else ""
            yield f"a band{shape} for a false-reject rate of {100 * rate:g} % a board"
        case Sigmas(k):
            yield f"the mean ± {k:g} standard deviations"
        case Band(half_width):
            yield f"the mean ± {half_width:g}"
        case Envelope(margin):
            yield f"the least and greatest values, and a margin of {margin:g}"
    half_widths = np.array([(band.high - band.low) / 2 for band in window.bands])
    step = np.ptp(window.bands[0].reference)
    yield (
        f"± {np.median(half_widths):.3g} wide at a typical sample and ± {half_widths.max():.3g} "
        f"at most, on a swing of {step:.4g}"
    )
    if (held_out := window.cross_validation).rate is not None:
        yield (
            f"cross-validated false rejects: {held_out.rejected} of {held_out.boards} "
            f"({100 * held_out.rate:.3g} %), each against a window built without it"
        )
    for bad in window.excluded:
        yield f"left out as bad: {bad.board}, {bad.channel}: {bad.reason}"
