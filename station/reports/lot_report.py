"""The page for a lot, a range of dates or a whole database."""

from collections.abc import Callable, Collection

import numpy as np

from station.history.standing import StageId
from station.quality.pareto import cause_pareto
from station.quality.stage_summary import StageSummary, Statistic
from station.quality.summary import summarise
from station.reports import charts, lot_findings, lot_text, wording
from station.reports.pages import render
from station.runs import Run
from station.store import Selection, Store

CAPABLE_PPK = 1.33
_FEATURED = 2


def lot_report(
    store: Store, selection: Selection, board_address: Callable[[str, bool], str] | None = None
) -> str:
    """Return one self-contained HTML page. Raise `InputError` if no run matches.

    Serial numbers are links if `board_address` gives the page of one, real or virtual.
    """
    summary = summarise(store, selection)
    channels = {stage.id: stage.channels for stage in summary.stages}
    return render(
        "lot.html",
        title=lot_text.scope(selection),
        virtual=wording.virtual_notice(summary.runs),
        summary=summary,
        address=lambda serial: board_address and board_address(serial, summary.runs[0].virtual),
        featured=_featured,
        biased=_biased,
        causes_in_brief=lambda run: _causes(run, channels.get(StageId(run.product, run.stage), ())),
        charts=charts,
        lot_findings=lot_findings,
        capable_ppk=CAPABLE_PPK,
    )


def _featured(stage: StageSummary) -> list[Statistic]:
    """Return the charts to show large: those that failed most, drifted, or are least capable."""
    measurements = lot_text.by_measurement(stage.statistics).values()
    worst = [lot_text.worst_channel(each) for each in measurements]
    worst = [each for each in worst if each.capability.count]
    failing = [each for each in worst if each.failed]
    failing.sort(key=lambda each: (-each.failed, -lot_text.drawn_failures(each)))
    chosen = failing[:_FEATURED]
    # Many measurements follow one fault. A drift on another channel is news, so it goes first.
    channels = {each.column.channel for each in chosen[:1]}
    drifting = [each for each, _ in lot_text.drifted(stage)]
    drifting.sort(key=lambda each: each.column.channel in channels)
    weakest = sorted(worst, key=lot_text.ppk_order)
    incapable = [each for each in weakest if lot_text.ppk_order(each)[0] < CAPABLE_PPK]
    unique: dict[str, Statistic] = {}
    for each in (*chosen, *drifting, *incapable):
        unique.setdefault(each.column.label, each)
    return list(unique.values())[: 2 * _FEATURED]


def _biased(stage: StageSummary) -> list[Statistic]:
    """Return the measurements to show by site: the clearest of each site that differs."""
    clearest = [site.biases[0].column for site in stage.sites if site.biases]
    found = [each for each in stage.statistics if any(each.column is c for c in clearest)]
    return found[:_FEATURED]


def _causes(run: Run, channels: Collection[str]) -> str:
    bars = cause_pareto([run], np.array([True]))
    explained = {each.kind for own in run.diagnoses.values() for each in own if each.suspects}
    return "; ".join(
        f"{bar.name} ({lot_text.channels_text(bar, channels)})"
        for bar in bars
        if bar.name not in explained
    )
