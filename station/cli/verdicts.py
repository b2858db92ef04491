"""A run as an operator reads it."""

from station.cli.output import badge, show, show_table
from station.reports.failure_summary import summarise_channels
from station.reports.wording import limits_text, quantity, shortfall
from station.runs import Run


def remarks(run: Run) -> list[str]:
    return [
        *["marginal"] * run.marginal,
        *["golden capture, no window applied"] * (run.purpose == "golden"),
        *["drift check"] * (run.purpose == "drift"),
        *["virtual bench"] * run.virtual,
    ]


def show_verdict(run: Run) -> None:
    asides = ", ".join([f"{run.duration_s:.1f} s", *remarks(run)])
    show(f"{badge(run.verdict)}  {run.serial}  ({asides})")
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
    for line in run.warnings if not run.failures else ():
        show(f"  warning: {line}")


def show_measurements(run: Run) -> None:
    show_table(
        ("step", "channel", "measurement", "value", "limits", "verdict", "note"),
        (
            (
                *(each.step, each.channel, each.name, quantity(each.value, each.unit)),
                limits_text(each.low, each.high, each.unit),
                badge(each.verdict) + " (marginal)" * each.marginal if each.verdict else "",
                each.note,
            )
            for each in run.measurements
        ),
        indent="  ",
    )
