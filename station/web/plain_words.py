"""Failures and warnings in an operator's words: few enough lines to be all in view."""

from station.causes import Cause
from station.doubts import as_doubt, without
from station.reports.warning_summary import summarise_warnings
from station.runs import Run, Verdict
from station.sequencer.plan import Plan
from station.steps.prompt import SAID_NO, PromptStep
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


def failure_lines(run: Run, plan: Plan) -> list[tuple[str, str]]:
    """Return each question that got a no, and each fault once after the channels that have it."""
    prompts = {each.step.name for each in plan.steps if isinstance(each.step, PromptStep)}
    noes = [(each.note, "No") for each in run.failures if each.step in prompts]
    channels = plan.fixture.board.channels
    by_words: dict[str, list[str]] = {}
    for channel in dict.fromkeys(each.channel for each in run.failures if each.step not in prompts):
        causes = [each for each in run.diagnoses.get(channel, ()) if not noes or each != SAID_NO]
        by_words.setdefault(_words(causes[0]) if causes else "out of limits", []).append(channel)
    in_order = {name: place for place, name in enumerate(channels)}
    groups = [
        (sorted(names, key=lambda n: in_order.get(n, -1)), w) for w, names in by_words.items()
    ]
    groups.sort(key=lambda group: in_order.get(group[0][0], -1))
    every = list(channels) if len(channels) > 2 else None
    return noes + [
        ("All channels:" if names == every else f"{', '.join(names)}:", words)
        for names, words in groups
    ]


def warning_lines(display: Display) -> tuple[list[str], list[str]]:
    """Return the operator's warnings, and the engineer's, which are about a step or the files."""
    common = display.choice.plan.warnings
    operators: list[str] = []
    engineers: list[str] = []
    for tile in display.tiles:
        own = [each for each in tile.run.warnings if each not in common] if tile.run else []
        if tile.run and tile.run.verdict == Verdict.PASS:
            # The tile says it, until the operator has confirmed the board.
            own = [*without(own, "same-board")]
        of_steps = [each for each in own if as_doubt(each).step]
        others = [each for each in (*own, *tile.skipped) if each not in of_steps]
        site = f"Site {tile.site}: " if len(display.tiles) > 1 else ""
        operators += [site + line for line in summarise_warnings(others)]
        engineers += [site + line for line in summarise_warnings(of_steps)]
    return operators, [*engineers, *summarise_warnings(common)]


def _words(cause: Cause) -> str:
    words = _FILTER if cause.place else _WORDS.get(cause.kind, cause.kind)
    if cause.suspects:
        words += f". Check {' or '.join(each.part for each in cause.suspects[0])}"
    return words
