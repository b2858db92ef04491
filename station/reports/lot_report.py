"""The page for a lot, a range of dates or a whole database."""

from station.quality.summary import Statistic, Summary, summarise
from station.reports import charts, lot_text
from station.reports.pages import render
from station.store import Selection, Store

CAPABLE_PPK = 1.33
_FEATURED = 3


def lot_report(store: Store, selection: Selection) -> str:
    """Return one self-contained HTML page. Raise `InputError` if no run matches."""
    summary = summarise(store, selection)
    return render(
        "lot.html",
        title=lot_text.scope(selection),
        virtual=lot_text.virtual_notice(summary.runs),
        summary=summary,
        featured=_featured(summary),
        charts=charts,
        capable_ppk=CAPABLE_PPK,
    )


def _featured(summary: Summary) -> list[Statistic]:
    """Return the charts to show large: those that failed most, drifted, or are least capable."""
    measurements = lot_text.by_measurement(summary.statistics).values()
    groups = [channels for channels in measurements if not lot_text.is_text(channels)]
    most_failed = [max(channels, key=lambda each: each.failed) for channels in groups]
    failing = sorted((each for each in most_failed if each.failed), key=lambda each: -each.failed)
    chosen = failing[:_FEATURED]
    # Many measurements follow one fault. A drift on another channel is news, so it goes first.
    channels = {each.column.channel for each in chosen[:1]}
    drifting = [each for each, _ in lot_text.drifted(summary)]
    drifting.sort(key=lambda each: each.column.channel in channels)
    weakest = sorted((min(each, key=lot_text.ppk_order) for each in groups), key=lot_text.ppk_order)
    incapable = [each for each in weakest if lot_text.ppk_order(each)[0] < CAPABLE_PPK]
    unique = {lot_text.label(each): each for each in (*chosen, *drifting, *incapable)}
    return list(unique.values())[: 2 * _FEATURED]
