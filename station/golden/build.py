"""Build a golden window from known-good boards."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from pydantic import JsonValue

from station.analysis.records import Floats
from station.errors import InputError
from station.golden.boards import GoldenBoard, gather, without_retests
from station.golden.channel import ChannelWindow
from station.golden.poles import PoleTest
from station.golden.reach import Reach
from station.golden.recipe import Recipe
from station.golden.screening import Exclusion, cross_validate, screen
from station.golden.widths import FalseRejectRate, Width
from station.golden.window import Window
from station.population.reels import USUAL_TOLERANCE, Tolerance

_DEFAULT_WIDTH = FalseRejectRate()
# The file keeps this many significant digits of a test's matrices, as single precision would.
_SHAPE_DIGITS = 7


def build_window(
    boards: Sequence[GoldenBoard],
    *,
    pool_channels: bool = False,
    groups: Sequence[Sequence[str]] | None = None,
    width: Width = _DEFAULT_WIDTH,
    source: Mapping[str, JsonValue] | None = None,
    tested_channels: int | None = None,
    tolerance: Tolerance | None = None,
) -> Window:
    """Build a golden window from `boards`, leaving out any that screening finds to be bad.

    `pool_channels` says that all channels share one design. If only some do, `groups` is what
    `alike_channels` gives. With neither, each channel has its own window. `tested_channels` is how
    many channels share a board's false-reject rate; by default, as many as the golden boards have.
    `source` is stored in the file, to say where the boards came from. With a `tolerance`, the
    window leaves room for any reel within it.
    """
    latest = without_retests(boards)
    _refuse_too_few(len(latest), width, retests=len(boards) - len(latest))
    population = gather(latest)
    alone = [[name] for name in population.channels]
    named = (population.channels,) if pool_channels else tuple(map(tuple, groups or alone))
    recipe = Recipe(
        width=width,
        groups=tuple(tuple(map(population.channels.index, group)) for group in named),
        tested_channels=tested_channels or len(population.channels),
        noise=population.noise,
        period_tolerance=population.period_tolerance,
    )
    good, main, excluded = screen(population, recipe, tolerance)
    frames = population.frames[good]
    _refuse_too_few(len(frames), width, excluded=excluded)
    names = tuple(name for name, kept in zip(population.names, good, strict=True) if kept)
    reaches: list[Reach | None] = [None] * len(named)
    has_other_reels = bool(tolerance) or (good != main).any()
    for place, group in enumerate(recipe.groups if has_other_reels else ()):
        own = population.frames[main][:, group].reshape(-1, frames.shape[-1])
        reach = Reach.of(own, population, tolerance or USUAL_TOLERANCE)
        reach.refuse_wider(frames[:, group], names, tolerance or USUAL_TOLERANCE)
        if tolerance:
            reaches[place] = reach
            moved_rms = max(recipe.moved_rms, reach.filter_rms(own))
            recipe = replace(recipe, moved_by=tolerance.log_time_constant, moved_rms=moved_rms)
            # The reach already allows for the other reels, so they must not widen the tests too.
            others = np.ix_(np.flatnonzero(~main[good]), np.array(group))
            if frames[others].size:
                moved = reach.moved_back(frames[others], own.mean(axis=0))
                frames[others] = moved.round(population.decimals)
    recipe = recipe.with_poles(frames)
    golden = recipe.measure(frames)
    return Window(
        conditions=population.conditions,
        period_tolerance=population.period_tolerance,
        width=width,
        pooled=pool_channels or (len(named) == 1 and len(named[0]) > 1),
        channels=population.channels,
        groups=named,
        tested_channels=recipe.tested_channels,
        boards=names,
        excluded=excluded,
        cross_validation=cross_validate(golden, recipe),
        source=json.loads(json.dumps(dict(source or {}), allow_nan=False)),
        bands=tuple(
            replace(_rounded(band, population.decimals), reach=reach)
            for band, reach in zip(recipe.fit(golden), reaches, strict=True)
        ),
    )


def _refuse_too_few(
    count: int, width: Width, retests: int = 0, excluded: Sequence[Exclusion] = ()
) -> None:
    if count >= width.min_boards:
        return
    why = " A retested board counts once." if retests else ""
    why += "".join(f" {bad.board} is bad on {bad.channel}: {bad.reason}." for bad in excluded)
    raise InputError(
        f"Too few golden boards: {count}, and this window needs at least {width.min_boards}.{why} "
        f"Add {width.min_boards - count} or more; 30 boards give a tight window."
    )


def _rounded(band: ChannelWindow, decimals: int) -> ChannelWindow:
    """Round to the file's precision, so that verdicts are the same before and after saving."""
    unit = 10.0**-decimals
    reference = band.reference.round(decimals)
    shape = band.shape and replace(
        band.shape,
        axes=_significant(band.shape.axes),
        centre=_significant(band.shape.centre),
        whitening=_significant(band.shape.whitening),
        limit=round(band.shape.limit, 4),
    )
    return ChannelWindow(
        reference=reference,
        low=np.minimum(band.low, reference - unit).round(decimals),
        high=np.maximum(band.high, reference + unit).round(decimals),
        population=band.population,
        shape=shape,
        poles=band.poles and _rounded_poles(band.poles),
    )


def _rounded_poles(test: PoleTest) -> PoleTest:
    model = replace(
        test.model,
        typical=_significant(test.model.typical),
        noise=_significant(test.model.noise),
        extra=_significant(test.model.extra.view(float)).view(complex),
    )
    whitening = _significant(test.whitening)
    return PoleTest(model, _significant(test.centre), whitening, test.limits.round(4))


def _significant(values: Floats) -> Floats:
    """Round an array to the significant digits of its largest value."""
    return values.round(_SHAPE_DIGITS - int(np.ceil(np.log10(np.abs(values).max(initial=1e-3)))))
