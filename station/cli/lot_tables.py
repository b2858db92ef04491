"""Showing a lot's statistics on a terminal, for `stats`."""

from collections.abc import Sequence

from station.cli.output import show, show_table
from station.cli.verdicts import show_virtual_notice
from station.quality.stage_summary import StageSummary, Statistic
from station.quality.summary import Summary
from station.reports import lot_findings, lot_text
from station.reports.wording import limits_text, plural
from station.store import Selection

_MOST_SHOWN = 10


def show_summary(summary: Summary, selection: Selection, *, detail: bool, by_site: bool) -> None:
    show(f"{lot_text.scope(selection)}: {plural(len(summary.runs), 'run')}")
    show_virtual_notice(summary.runs)
    _show_boards(summary)
    for each in summary.stages:
        _show_findings(each)
        if by_site or len(each.sites) > 1:
            _show_sites(each)
        if each.statistics:
            _show_measurements(each, detail, by_site)
            _show_drift(each)
        _show_time(each)
    _show_still_failing(summary)


def _show_boards(summary: Summary) -> None:
    show()
    show_table((), lot_text.yield_lines(summary.boards))
    for line in lot_text.counting_notes(summary):
        show(line)
    if not summary.stages:
        show(f"\n{lot_findings.NO_YIELD}")
    if len(summary.stages) > 1:
        _show_some(
            ("product", "stage", "first-pass yield", "final yield", "no verdict"),
            [
                (
                    *(each.id.product or "-", each.id.stage),
                    *map(lot_text.yield_text, (each.boards.first_pass, each.boards.final)),
                    str(len(each.boards.no_verdict)),
                )
                for each in summary.stages
            ],
            most=None,
        )


def _show_still_failing(summary: Summary) -> None:
    rows = [
        (each.run.serial, each.run.product or "-", each.run.stage, lot_text.failure_remark(each))
        for each in summary.still_failing
    ]
    _show_some(("still failing", "product", "stage", ""), rows)


def _show_findings(stage: StageSummary) -> None:
    show(f"\n== {stage.id} ==")
    show("\n  ".join(lot_findings.findings(stage)))
    for heading, bars in (("likely cause", stage.causes), ("failure", stage.failures)):
        rows = [(b.name, str(b.boards), lot_text.channels_text(b, stage.channels)) for b in bars]
        _show_some((heading, "boards", "channels"), rows)


def _show_sites(stage: StageSummary) -> None:
    rows = [
        (
            *(site.id.station, str(site.id.site), lot_text.yield_text(site.first_pass)),
            *(str(site.no_verdict), str(site.error_runs), lot_text.site_remark(site)),
        )
        for site in stage.sites
    ]
    _show_some(("station", "site", "first-pass yield", "no verdict", "ERROR runs", ""), rows, None)
    if conclusion := lot_findings.sites_alike(stage):
        show(conclusion)


def _show_measurements(stage: StageSummary, detail: bool, by_site: bool) -> None:
    rows = []
    for name, channels in lot_text.by_measurement(stage.statistics).items():
        # The channel on which a site differs is the one to compare.
        biased = [each for each in channels if any(site.bias(each.column) for site in stage.sites)]
        shown = lot_text.worst_channel(biased if by_site and biased else channels)
        for each in channels if detail else [shown]:
            if not by_site:
                remarks = lot_text.remarks(each, () if detail else channels)
                rows.append((name, each.column.channel, *_figures(each), remarks))
                continue
            for site in stage.sites:
                where = f"{each.column.channel}, {lot_text.site_name(site, stage)}"
                remark = "DIFFERS" if site.bias(each.column) else ""
                rows.append((name, where, *_figures(each.at(site)), remark))
    channel = "channel" if detail or by_site else "worst"
    _show_some(("measurement", channel, "failed", "mean", "limits", "Cpk", "Ppk", ""), rows, None)
    show(lot_text.SIGMAS)


def _figures(statistic: Statistic) -> tuple[str, ...]:
    column, described = statistic.column, statistic.capability
    return (
        str(statistic.failed),
        lot_text.mean_text(statistic),
        limits_text(column.low, column.high, column.unit),
        *map(lot_text.index_text, (described.cpk, described.ppk)),
    )


def _show_drift(stage: StageSummary) -> None:
    show("\nDrift")
    for line in [text for _, text in lot_text.drifted(stage)] or [lot_text.no_drift(stage)]:
        show(f"  {line}")


def _show_time(stage: StageSummary) -> None:
    if timing := stage.timing:
        show(f"\nA run takes {timing.duration_s:.2f} s, for {timing.signal_s:.2f} s of signal")
        rows = [
            (name, f"{s:.3f} s", f"{pct:3.0f} %") for name, s, pct in lot_text.time_shares(stage)
        ]
        show_table((), rows, indent="  ")


def _show_some(
    heading: Sequence[str], rows: Sequence[Sequence[str]], most: int | None = _MOST_SHOWN
) -> None:
    if rows:
        show()
        show_table(heading, rows[:most])
    if most and rows[most:]:
        show(f"and {len(rows) - most} more")
