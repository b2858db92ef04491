"""`stats`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from station.cli import options
from station.cli.output import show, show_json, show_table

if TYPE_CHECKING:
    from station.quality.summary import Summary

_SHOWN_BARS = 10


def stats(
    db: options.Db = options.DEFAULT_DB,
    serial: options.Serials = None,
    lot: options.Lot = None,
    since: options.Since = None,
    until: options.Until = None,
    detail: Annotated[
        bool, typer.Option("--detail", help="Show every channel, not only the least capable.")
    ] = False,
    json: options.Json = False,
) -> None:
    """Show yield, failures, capability, drift and test time.

    \b
    Example:
      station stats --lot L7
    """
    from station.cli.selecting import selection_from
    from station.quality.summary import summarise
    from station.reports import lot_text
    from station.store import Store

    selection = selection_from(serial, lot, since, until)
    with Store(db) as store:
        summary = summarise(store, selection)
    if json:
        show_json(summary.as_json())
        return
    show(f"{lot_text.scope(selection)}: {lot_text.plural(len(summary.runs), 'run')}")
    if notice := lot_text.virtual_notice(summary.runs):
        show(notice)
    _show_yield(summary)
    if summary.sample:
        _show_measurements(summary, detail)
        _show_time(summary)


def _show_yield(summary: Summary) -> None:
    from station.reports import lot_text

    show(f"\nFirst-pass yield  {lot_text.yield_text(summary.first_pass)}")
    show(f"Final yield       {lot_text.yield_text(summary.final)}")
    for line in lot_text.counting_notes(summary):
        show(line)
    show("\n" + "\n  ".join(lot_text.explanation(summary)))
    for heading, bars in (("likely cause", summary.causes), ("failure", summary.failures)):
        if bars:
            show()
            rows = [(bar.name, str(bar.boards), lot_text.channels_text(bar)) for bar in bars]
            show_table((heading, "boards", "channels"), rows[:_SHOWN_BARS])
        if bars[_SHOWN_BARS:]:
            show(f"and {len(bars) - _SHOWN_BARS} rarer")


def _show_measurements(summary: Summary, detail: bool) -> None:
    from station.reports import lot_text
    from station.reports.wording import limits_text, quantity

    rows = []
    for name, channels in lot_text.by_measurement(summary.statistics).items():
        for each in channels if detail else [min(channels, key=lot_text.ppk_order)]:
            column, described = each.column, each.capability
            rows.append(
                (
                    *(name, column.channel, str(each.failed)),
                    quantity(described.mean, column.unit),
                    limits_text(column.low, column.high, column.unit),
                    *map(lot_text.index_text, (described.cpk, described.ppk)),
                    lot_text.remarks(each),
                )
            )
    show()
    channel = "channel" if detail else "worst"
    show_table(("measurement", channel, "failed", "mean", "limits", "Cpk", "Ppk", ""), rows)
    show(f"{lot_text.SIGMAS}\n\nDrift")
    lines = [f"{lot_text.label(each)}: {text}" for each, text in lot_text.drifted(summary)]
    for line in lines or [lot_text.no_drift(summary)]:
        show(f"  {line}")


def _show_time(summary: Summary) -> None:
    from station.reports.lot_text import time_shares

    if timing := summary.timing:
        show(f"\nA run takes {timing.duration_s:.2f} s, for {timing.signal_s:.2f} s of signal")
        rows = [(name, f"{s:.3f} s", f"{pct:3.0f} %") for name, s, pct in time_shares(summary)]
        show_table((), rows, indent="  ")
