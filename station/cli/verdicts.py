"""Showing a run as an operator reads it."""

from collections.abc import Collection, Iterable, Sequence

from station.cli.output import badge, show, show_table
from station.reports.failure_summary import summarise_channels
from station.reports.warning_summary import summarise_warnings
from station.reports.wording import limits_text, reading, shortfall, virtual_notice
from station.runs import Measurement, Run, Verdict


def remarks(run: Run) -> list[str]:
    applies = {
        "marginal": run.marginal,
        "golden capture, no window applied": run.purpose == "golden",
        "drift check": run.purpose == "drift",
        "virtual bench": run.virtual,
    }
    return [remark for remark, is_so in applies.items() if is_so]


def warning_lines(warnings: Iterable[str]) -> list[str]:
    return [f"warning: {line}" for line in summarise_warnings(warnings)]


def show_virtual_notice(runs: Sequence[Run]) -> None:
    if notice := virtual_notice(runs):
        show(notice)


def headline(run: Run) -> str:
    """Return a run's verdict, but never PASS for a board that is on HOLD."""
    is_held = run.verdict == Verdict.PASS and run.standing == "HOLD"
    return str(run.standing if is_held else run.verdict)


def show_verdict(run: Run, already_said: Collection[str] = (), *, names_site: bool = False) -> None:
    asides = ", ".join([f"{run.duration_s:.1f} s", *remarks(run)])
    site = f"site {run.site}, " if names_site else ""
    show(f"{badge(headline(run))}  {run.serial}  ({site}{asides})")
    if run.error:
        show(f"  {run.error.rstrip('.')}.")
    for summary in summarise_channels(run):
        show(f"  {summary.channel}: {summary.cause}")
        for each in summary.shown:
            show(f"    {each.step} {each.name}: {shortfall(each)}")
        if summary.more:
            show(f"    and {summary.more} more: see `station results --detail`")
    for kind, lines in (("retry", run.retries), ("override", run.overrides)):
        for line in lines:
            show(f"  {kind}: {line}")
    for line in warning_lines(each for each in run.warnings if each not in already_said):
        show(f"  {line}")


def show_measurements(run: Run) -> None:
    show_table(
        ("step", "channel", "measurement", "value", "limits", "verdict", "note"),
        (
            (
                *(each.step, each.channel, each.name, reading(each)),
                limits_text(each.low, each.high, each.unit),
                _verdict_cell(each),
                _note_cell(each, before),
            )
            for before, each in zip([None, *run.measurements], run.measurements, strict=False)
        ),
        indent="  ",
    )


def _note_cell(each: Measurement, before: Measurement | None) -> str:
    """Give the reason for a channel's missing values once."""
    is_repeat = before and before[:2] == each[:2] and before.note == each.note
    return "as above" if is_repeat and each.note and each.value is None else each.note


def _verdict_cell(measurement: Measurement) -> str:
    if measurement.verdict is None:
        return ""
    word = badge(measurement.verdict)
    return f"{word} (marginal)" if measurement.marginal else word
