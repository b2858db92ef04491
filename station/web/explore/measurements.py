"""A stage's measurements by Cpk, and any one of them board by board."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import groupby
from typing import Any

import numpy as np

from station.analysis.records import Floats
from station.errors import InputError
from station.history.ledger import Chosen
from station.history.moved_limit import Move, move_limit
from station.quality.capability import capability
from station.quality.stage_summary import Statistic, statistic_of
from station.reports import lot_text
from station.reports.charts import axis_range
from station.reports.wording import natural_order, readable_unit
from station.runs import Outcome
from station.store import Store
from station.store.columns import Column, read_columns
from station.web.explore.address import Address

SPLITS = ("channel", "site", "station", "lot")
# As many stored values as can be read and described in about half a second.
_VALUES_AT_FIRST = 100_000
_BOARDS_LISTED = 8


def table_view(store: Store, address: Address, chosen: Chosen) -> dict[str, Any]:
    """Describe the latest boards, unless a lot or all are asked for."""
    found, runs = _stage(address, chosen)
    sample = runs.sample()
    is_whole = address["all"] or address["lot"]
    most = len(sample) if is_whole else _VALUES_AT_FIRST // _charts(store, sample)
    latest = sample.part(slice(-max(most, 1), None))
    columns = read_columns(store, latest.outcomes)
    statistics = [statistic_of(column, len(columns)) for column in columns]
    groups = lot_text.by_measurement(statistics).values()
    rows = [(min(channels, key=_cpk_order), channels) for channels in groups]
    rows.sort(key=lambda row: _cpk_order(row[0]))
    return found | {"rows": rows, "described": len(latest), "boards": len(sample)}


def measurement_view(store: Store, address: Address, chosen: Chosen) -> dict[str, Any]:
    found, runs = _stage(address, chosen)
    sample, only = runs.sample(), (address["step"], address["name"])
    columns = read_measurement(store, tuple(sample.outcomes), only)
    if not columns:
        raise InputError(
            f"No board of {found['stage']} under this filter has the measurement "
            f"'{' '.join(only)}'. Widen the filter, or choose from Measurements."
        )
    charts = _charts(store, sample)
    channels = [statistic_of(column, charts) for column in columns]
    named = [each for each in channels if each.column.channel == address["channel"]]
    statistic = min(named or channels, key=_cpk_order)
    split = address["split"] if address["split"] in SPLITS else ""
    groups = dict(_groups(sample, statistic, channels, split))
    is_uniform = len({(each.low, each.high) for each in columns}) == 1
    is_on_all = address["on"] == "all" if address["on"] else is_uniform
    moved_channels = [each.channel for each in (columns if is_on_all else [statistic.column])]
    move = Move(*only, moved_channels, address.number("low"), address.number("high"))
    return found | {
        "statistic": statistic,
        "channels": channels,
        "split": split,
        "groups": groups,
        "entries": sample["entry"],
        "chart": _chart(address, sample, statistic, list(groups.items()), move),
        "furthest": _furthest(statistic),
        "is_on_all": is_on_all,
        **_what_if(store, runs, sample, columns, move),
    }


def _stage(address: Address, chosen: Chosen) -> tuple[dict[str, Any], Chosen]:
    """Choose one stage, since each has its own limits: at first, the one that failed most."""
    stages = sorted(chosen.stages, key=lambda stage: -chosen.stages[stage]["failed"].sum())
    if not stages:
        raise InputError("None of these runs is a production run. Widen the filter.")
    stage = next((each for each in stages if str(each) == address["test"]), stages[0])
    return {"stage": stage, "stages": sorted(stages, key=str)}, chosen.stages[stage]


def _charts(store: Store, sample: Chosen) -> int:
    """Return how many values a board has. One that passed has been through every step."""
    passed = sample.part(~sample["failed"])
    last = (passed if len(passed) else sample).part(slice(-1, None))
    return max(len(read_columns(store, last.outcomes)), 1)


def _cpk_order(statistic: Statistic) -> tuple[float, int]:
    cpk = statistic.capability.cpk
    return np.inf if cpk is None else cpk, -statistic.failed


@lru_cache(maxsize=2)
def read_measurement(
    store: Store, runs: tuple[Outcome, ...], only: tuple[str, str]
) -> list[Column]:
    """Keep what was last read, so that another split or limit is shown at once."""
    return sorted(read_columns(store, runs, only), key=lambda each: natural_order(each.channel))


def _groups(
    sample: Chosen, statistic: Statistic, channels: list[Statistic], split: str
) -> Iterator[tuple[str, Statistic]]:
    """Yield each group's figures. Its column has no value for the boards of other groups."""
    if split in ("", "channel"):
        yield from ((each.column.channel, each) for each in (channels if split else [statistic]))
        return
    whole, groups = statistic.column, sample.places_by(split)
    for value in sorted(groups, key=lambda value: natural_order(str(value))):
        is_own = np.zeros(len(sample), np.bool_)
        is_own[groups[value]] = True
        made = (place for place in groups[value][::-1].tolist() if place in whole.limits_at)
        low, high = whole.limits_at.get(next(made, -1), (None, None))
        values, failed = np.where(is_own, whole.values, np.nan), whole.failed & is_own
        own = replace(whole, values=values, failed=failed, low=low, high=high)
        name = f"site {value}" if split == "site" else value or f"no {split}"
        yield name, Statistic(own, capability(values, low, high), None)


def _chart(
    address: Address,
    sample: Chosen,
    statistic: Statistic,
    groups: list[tuple[str, Statistic]],
    move: Move,
) -> dict[str, Any] | None:
    columns = [each.column for _, each in groups]
    made = [np.flatnonzero(np.isfinite(column.values)) for column in columns]
    values = np.concatenate([c.values[places] for c, places in zip(columns, made, strict=True)])
    if not len(values):
        return None
    judged = columns if address["split"] == "channel" else [statistic.column]
    limits = sorted({each for column in judged for each in _limit_lines(column)})
    tried = [each for each in (move.low, move.high) if each is not None]
    # A dead channel's values would flatten all the others, so they are drawn at the edge.
    levels = [*np.percentile(values, [1, 99]), *tried, *(value for _, _, value in limits)]
    bottom, top = axis_range(values, levels)
    scale, unit = readable_unit(max(abs(bottom), abs(top)), statistic.column.unit)
    mean, sigma = statistic.capability.mean, statistic.capability.sigma_within
    has_levels = mean is not None and address["split"] != "channel"
    outcomes = sample.outcomes
    return {
        "kind": "control",
        "unit": unit,
        "scale": scale,
        "range": [bottom, top],
        "limits": limits,
        "ends": {
            "low": {"limit": statistic.column.low, "tried": move.low},
            "high": {"limit": statistic.column.high, "tried": move.high},
        },
        "mean": mean if has_levels else None,
        "sigma": sigma,
        "shift": statistic.shift and statistic.shift.start,
        "series": [
            {
                "name": name,
                "places": places.tolist(),
                "values": each.column.values[places].tolist(),
                "failed": np.flatnonzero(each.column.failed).tolist(),
                "channel": each.column.channel,
            }
            for (name, each), places in zip(groups, made, strict=True)
        ],
        "serials": [run.serial for run in outcomes],
        "runs": [run.run_id for run in outcomes],
        "times": sample["started_s"].astype(int).tolist(),
        "link": address.to("board", step=move.step),
    }


def _limit_lines(column: Column) -> Iterator[tuple[int, int, float]]:
    """Yield the first and last place of each stretch of boards that had one limit, and it."""
    places = sorted(column.limits_at)
    for end in (0, 1):
        ends = [(column.limits_at[place][end], place) for place in places]
        for limit, stretch in groupby(ends, lambda each: each[0]):
            if limit is not None:
                own = [place for _, place in stretch]
                yield own[0], own[-1], limit


def _furthest(statistic: Statistic) -> list[int]:
    """Return the places of the latest failures, and then of the values furthest from the mean."""
    column = statistic.column
    distance: Floats = np.abs(column.values - (statistic.capability.mean or 0))
    made = np.flatnonzero(np.isfinite(distance))
    failed = np.flatnonzero(column.failed)[::-1][:_BOARDS_LISTED]
    furthest = made[np.argsort(-distance[made])][:_BOARDS_LISTED]
    return list(dict.fromkeys([*failed.tolist(), *furthest.tolist()]))[:_BOARDS_LISTED]


def _what_if(
    store: Store, runs: Chosen, sample: Chosen, columns: list[Column], move: Move
) -> dict[str, Any]:
    if move.low is None and move.high is None:
        return {"moved": None, "refusal": ""}
    retests = runs.part(~np.isin(runs.rows, sample.rows)).outcomes
    room: dict[str, float] = {}
    for own, read in (
        (sample.outcomes, columns),
        (retests, read_columns(store, retests, (move.step, move.name))),
    ):
        room.update(zip((run.run_id for run in own), move.room(read, len(own)), strict=True))
    try:
        moved = move_limit(store, runs, move, room)
    except InputError as error:
        return {"moved": None, "refusal": str(error)}
    changed = [run for run in runs.outcomes if run.run_id in moved.verdicts]
    return {"moved": moved, "refusal": "", "changed": changed}
