"""One run of a board, with its curves over those of the good boards of its lot."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from station.analysis.histogram import code_edges_lsb
from station.analysis.records import Floats
from station.errors import InputError
from station.history.comparable import comparable_runs
from station.history.ledger import Chosen
from station.history.shipping import reasons, remarks, standing_with
from station.history.standing import StageId, standings, unmixed
from station.reports.wording import natural_order
from station.runs import Run, Trace, Traces, Verdict
from station.store import Selection, Store
from station.web.explore.address import Address

# One more good board lies outside the range of this many at about 4 % of its points.
_GOOD_BOARDS = 50
_MOST_POINTS = 512


class Curve(NamedTuple):
    title: str
    x_label: str
    unit: str
    x: Floats
    y: Floats
    is_log: bool = False


def board_view(store: Store, address: Address, chosen: Chosen) -> dict[str, Any]:
    run = _run(store, address)
    board = Selection([run.serial], virtual=run.virtual)
    history = store.outcomes(board)
    standing = standing_with(next(each for each in history if each.run_id == run.run_id), history)
    traces = store.traces(run.run_id)
    channels = sorted({channel for _, channel in traces}, key=natural_order)
    failed = {each.channel for each in run.failures}
    wanted = (address["channel"], *(each.channel for each in run.failures), *channels)
    channel = next((each for each in wanted if each in channels), "")
    good = [store.traces(each.run_id) for each in _good_runs(store, chosen, run)] if traces else []
    charts = list(_charts(traces, good, channel))
    return {
        "run": run,
        "standing": standing,
        "stage_id": StageId(standing.board.product, run.stage),
        "cautions": [*(f"It {each}." for each in reasons(standing)), *remarks(standing)],
        "history": list(store.runs(board, measurements=False)),
        "channels": {each: each in failed for each in channels},
        "channel": channel,
        "charts": sorted(charts, key=lambda chart: chart["step"] != address["step"]),
    }


def _run(store: Store, address: Address) -> Run:
    """Return the run that the address names, or else its board's latest."""
    if address["run"]:
        asked = Selection(run_ids=[address["run"]])
    else:
        asked = unmixed(store, Selection([address["serial"]], virtual=address.selection().virtual))
    if run := next(store.runs(asked, latest=1), None):
        return run
    raise InputError(f"{store.name} has no finished run of that board. Look for it with Find.")


def _good_runs(store: Store, chosen: Chosen, run: Run) -> list[Run]:
    """Return passes of the lot's other good boards, made in the same way and nearest in time."""
    same = Selection(lot=run.lot, product=run.product, stage=run.stage, virtual=run.virtual)
    # To a selection, no lot means any lot.
    lot = chosen.ledger.choose(same).by("lot").get(run.lot)
    if lot is None or not {"sequence", "fixture"} <= run.documents.keys():
        return []
    distance_s = np.abs(lot["started_s"] - run.started_at.timestamp())
    near = lot.part(np.argsort(distance_s, kind="stable")[: 10 * _GOOD_BOARDS])
    # The whole history counts, since a board that fails a later stage is not a good one.
    whole = chosen.ledger.choose(Selection(virtual=run.virtual))
    boards = standings(whole.part(np.isin(whole["board"], near["board"])).history())
    passes = {
        passed.run_id
        for each in boards
        if each.verdict == Verdict.PASS and each.board.serial != run.serial
        if (passed := each.latest.get(run.stage))
    }
    run_ids = [each.run_id for each in near.outcomes if each.run_id in passes][:_GOOD_BOARDS]
    if not run_ids:
        return []
    files = (store.document(run.documents[role]) for role in ("sequence", "fixture"))
    return comparable_runs(store, Selection(run_ids=run_ids), *files).runs


def _charts(traces: Traces, good: list[Traces], channel: str) -> Iterator[dict[str, Any]]:
    for key, trace in traces.items():
        if key[1] != channel or not (own := _curve(trace)):
            continue
        curves = filter(None, (_curve(each[key]) for each in good if key in each))
        # Each board has its own range of tested codes, and may have its own rate.
        others = np.array([np.interp(own.x, each.x, each.y) for each in curves])
        yield _chart(key[0], own, others)
        if trace.kind == "pulse" and len(others):
            # At full scale, a wrong part moves a pulse by less than the width of its line.
            median = np.median(others, axis=0)
            apart = own._replace(title="pulse, less the good median", unit="LSB", y=own.y - median)
            yield _chart(key[0], apart, others - median)


def _chart(step: str, own: Curve, others: Floats) -> dict[str, Any]:
    band = [each(others, axis=0) for each in (np.min, np.median, np.max)] if len(others) else []
    return {
        "kind": "curve",
        "step": step,
        "title": own.title,
        "xLabel": own.x_label,
        "unit": own.unit,
        "isLog": own.is_log,
        "boards": len(others),
        "x": _plain(own.x),
        "y": _plain(own.y),
        "band": list(map(_plain, band)),
    }


def _plain(values: Floats) -> list[float | None]:
    return [float(f"{value:.6g}") if np.isfinite(value) else None for value in values.tolist()]


def _curve(trace: Trace) -> Curve | None:
    """Return the one curve of a trace that tells boards apart. `traces.py` says what is stored."""
    values, facts = trace.values.astype(float), trace.facts
    match trace.kind:
        case "pulse":
            return Curve("pulse", "Sample", "code", np.arange(len(values), dtype=float), values)
        case "spectrum":
            hertz = np.linspace(0, facts["sample_rate_hz"] / 2, len(values))
            return Curve("spectrum", "Hz", facts["unit"], hertz, values)
        case "linearity":
            low, high = values.reshape(-1, facts["points"])[:2]
            return _inl(facts["tested_codes"], (low + high) / 2)
        case "histogram":
            first, last = (code - facts["first_code"] for code in facts["tested_codes"])
            edges = code_edges_lsb(values.astype(np.intp), first, last, facts["stimulus"])[0]
            return _inl(facts["tested_codes"], (edges - np.arange(len(edges)))[:-1])
        case "response":
            return Curve("gain", "Hz", "dB", *_in_order(facts["frequencies_hz"], values), True)
        case "levels":
            unit = facts["unit"]
            return Curve("error", f"Input, {unit}", unit, *_in_order(facts["inputs"], values))
        case "noise":
            per = "Hz" if facts["sample_rate_hz"] else "(cycles a sample)"
            x, densities = values[3 * facts["points"] :].reshape(2, -1)
            unit = f"{facts['unit']}/√{per}"
            return Curve("noise spectrum", per.strip("()"), unit, x, densities, True)
    return None


def _inl(tested_codes: list[int], inl_lsb: Floats) -> Curve:
    """Draw each group of codes in the middle of its range, so that one wide code still shows."""
    points = min(len(inl_lsb), _MOST_POINTS)
    starts = np.linspace(0, len(inl_lsb), points, endpoint=False).astype(int)
    low, high = (each.reduceat(inl_lsb, starts) for each in (np.minimum, np.maximum))
    codes = np.linspace(tested_codes[0], tested_codes[1], points)
    return Curve("INL", "Code", "LSB", codes, (low + high) / 2)


def _in_order(x: list[float], y: Floats) -> tuple[Floats, Floats]:
    order = np.argsort(x)
    return np.array(x, float)[order], y[order]
