"""Gauge studies of stored runs, in which a serial number is a part."""

import math
from contextlib import suppress

from station.errors import InputError
from station.history.standing import has_verdict, only_stage, unmixed
from station.quality.gauge.study import Gauge, GaugeReading, crossed, study
from station.runs import Run
from station.store import Selection, Store
from station.store.columns import Column, read_columns


def study_runs(
    store: Store, selection: Selection, by: str | None
) -> tuple[list[Run], list[tuple[Column, Gauge]]]:
    """Study every measurement. `by` is the field of a run that names its appraiser, if any."""
    runs = list(filter(has_verdict, store.runs(unmixed(store, selection), measurements=False)))
    if not runs:
        raise store.nothing_matches("PASS or FAIL")
    only_stage(runs, "a study is of one")
    cells = [(run.serial, (getattr(run, by) if by else None) or "") for run in runs]
    try:
        crossed(GaugeReading(*cell, 0.0) for cell in cells)
    except InputError as error:
        hint = ""
        if len({appraiser for _, appraiser in cells}) > 1:
            hint = " Or choose the study's runs with --lot, or give --by none."
        raise InputError(f"{error}{hint}") from None

    studies = []
    for column in read_columns(store, runs):
        readings = [
            GaugeReading(*cell, value)
            for cell, value in zip(cells, column.values.tolist(), strict=True)
            if math.isfinite(value)
        ]
        # A measurement that a dead channel or a shorter sequence left out has no study.
        with suppress(InputError):
            studies.append((column, study(readings, column.low, column.high)))
    if not studies:
        raise InputError("These runs share no measurement. Repeat them with one sequence.")
    return runs, studies
