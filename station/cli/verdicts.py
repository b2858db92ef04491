"""A run as an operator reads it."""

from station.cli.output import badge, show, show_table
from station.reports.wording import limits_text, quantity, shortfall
from station.runs import Measurement, Run

_SHOWN_A_CHANNEL = 4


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
    by_channel: dict[str, list[Measurement]] = {}
    for each in run.failures or [each for each in run.measurements if each.marginal]:
        by_channel.setdefault(each.channel, []).append(each)
    for channel, measurements in sorted(by_channel.items()):
        state = "out of limits" if run.failures else "marginal"
        show(f"  {channel}: {run.causes.get(channel, state)}")
        # The first of each step comes first, so that a long list still shows which steps failed.
        firsts = {each.step: each for each in reversed(measurements)}
        ranked = sorted(measurements, key=lambda each: firsts[each.step] is not each)
        shown = set(ranked[: max(_SHOWN_A_CHANNEL, len(firsts))])
        for each in filter(shown.__contains__, measurements):
            show(f"    {each.step} {each.name}: {shortfall(each)}")
        if more := len(measurements) - len(shown):
            show(f"    and {more} more: see `station results --detail`")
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
