"""Reading each measurement of many runs as one array, for statistics."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import select

from station.doubts import BOUND_SIGNS
from station.runs import Outcome, Run
from station.store.database import Store
from station.store.schema import measurements, runs

_RUNS_AT_ONCE = 50


@dataclass
class Column:
    """One measurement of one channel, over some runs, with the limits of the last to make it."""

    step: str
    channel: str
    name: str
    unit: str
    values: NDArray[np.float64]
    """NaN where a run has no value."""
    failed: NDArray[np.bool_]
    low: float | None = None
    high: float | None = None
    limits_changed: bool = False
    bound_sign: str = ""
    """≤ or ≥ if some values are only bounds, and so is their mean."""
    texts: Counter[str] = field(default_factory=Counter)
    """How many runs gave each text, if the measurement is not a number."""
    limits_at: dict[int, tuple[float | None, float | None]] = field(default_factory=dict)
    """Each run's own limits, by its place. They are kept if `only` this measurement is read."""
    qualified: set[int] = field(default_factory=set)
    """The places of the bounds, and of the values with a note and no verdict, kept likewise."""

    @property
    def label(self) -> str:
        """The step and the name, which all channels of the measurement share."""
        return f"{self.step} {self.name}"

    def names_json(self) -> dict[str, str]:
        return {"step": self.step, "channel": self.channel, "name": self.name, "unit": self.unit}


def read_columns(
    store: Store, chosen: Sequence[Run | Outcome], only: tuple[str, str] | None = None
) -> list[Column]:
    """Return the measurements of `chosen`, which need not hold them, in the order of testing.

    `only` is the step and the name of a single measurement to read.
    """
    columns: dict[tuple[str, ...], Column] = {}
    limits_from: dict[tuple[str, ...], int] = {}
    wanted = (
        *measurements.c["run", "position", "step", "channel", "name", "unit"],
        *measurements.c["value", "low", "high", "verdict", "text", "note"],
    )
    with store.reading() as connection:
        for first in range(0, len(chosen), _RUNS_AT_ONCE):
            batch = {
                r.run_id: n for n, r in enumerate(chosen[first : first + _RUNS_AT_ONCE], first)
            }
            keys = select(*runs.c["id", "run_id", "kinds"]).where(runs.c.run_id.in_(batch))
            heads = connection.execute(keys).all()
            signs = {key: _bound_signs(kinds) for key, _, kinds in heads}
            places = {key: batch[run_id] for key, run_id, _ in heads}
            query = select(*wanted).where(measurements.c.run.in_(places))
            if only:
                query = query.where(measurements.c.name == only[1], measurements.c.step == only[0])
            rows = connection.execute(query.order_by(*measurements.primary_key)).all()
            for run, at, step, channel, name, unit, value, low, high, verdict, text, note in rows:
                key, place = (step, channel, name, unit), places[run]
                if (column := columns.get(key)) is None:
                    blank = np.full(len(chosen), np.nan), np.zeros(len(chosen), np.bool_)
                    column = columns[key] = Column(*key, *blank, low, high)
                # A value that the station could not settle says nothing of the board.
                if value is not None and verdict != "ERROR":
                    column.values[place] = value
                    column.bound_sign = signs[run].get(at, column.bound_sign)
                if text is not None:
                    column.texts[text] += 1
                if verdict == "FAIL":
                    column.failed[place] = True
                if only:
                    column.limits_at[place] = low, high
                    if at in signs[run] or (note and not verdict):
                        column.qualified.add(place)
                if low != column.low or high != column.high:
                    column.limits_changed = True
                if place >= limits_from.get(key, 0):
                    column.low, column.high, limits_from[key] = low, high, place
    return list(columns.values())


def _bound_signs(kinds: dict[str, Any] | None) -> dict[int, str]:
    """Return the sign of each bound of a run, by the position of its measurement."""
    notes = kinds["notes"] if kinds else {}
    return {int(place): BOUND_SIGNS[kind] for place, kind in notes.items() if kind in BOUND_SIGNS}
