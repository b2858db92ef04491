"""Failures and warnings in an operator's words: few enough lines to be all in view."""

from collections.abc import Sequence

from station.causes import Cause
from station.reports.warning_summary import summarise_warnings
from station.runs import Run
from station.web.display import Display

_FILTER = "the filter is wrong"
# Other kinds of cause, such as "dead" or "noisy", need no translation.
_WORDS = {
    **dict.fromkeys(("corner high", "corner low", "peaking", "shape"), _FILTER),
    **dict.fromkeys(("droop", "AC coupling", "filter response"), _FILTER),
    **dict.fromkeys(
        ("missing code", "stuck bit", "crossed bit", "non-monotonic", "nonlinear", "miscoded"),
        "the converter is faulty",
    ),
    "gain": "reads too high or too low",
    "offset": "does not read zero at rest",
    "swapped": "swapped with another input",
    "crosstalk": "picks up another input",
}


def failure_lines(run: Run, channels: Sequence[str]) -> list[tuple[str, str]]:
    """Return each fault once, after the names of the channels that have it."""
    by_words: dict[str, list[str]] = {}
    for channel in dict.fromkeys(each.channel for each in run.failures):
        causes = run.diagnoses.get(channel)
        by_words.setdefault(_words(causes[0]) if causes else "out of limits", []).append(channel)
    in_order = {name: place for place, name in enumerate(channels)}
    groups = [
        (sorted(names, key=lambda n: in_order.get(n, -1)), w) for w, names in by_words.items()
    ]
    groups.sort(key=lambda group: in_order.get(group[0][0], -1))
    every = list(channels) if len(channels) > 2 else None
    return [
        ("All channels" if names == every else ", ".join(names), words) for names, words in groups
    ]


def warning_lines(display: Display) -> list[str]:
    """Return each board's own warnings, and then those of the files, which every board has."""
    common, lines = display.choice.plan.warnings, []
    for tile in display.tiles:
        own = [each for each in tile.run.warnings if each not in common] if tile.run else []
        site = f"Site {tile.site}: " if len(display.tiles) > 1 else ""
        lines += [site + line for line in summarise_warnings([*own, *tile.skipped])]
    return [*lines, *summarise_warnings(common)]


def _words(cause: Cause) -> str:
    words = _FILTER if cause.place else _WORDS.get(cause.kind, cause.kind)
    if cause.suspects:
        words += f". Check {' or '.join(each.part for each in cause.suspects[0])}"
    return words
