"""The tree of commands."""

from collections.abc import Callable
from functools import cache
from typing import Annotated

import typer

from station import __version__
from station.cli import (
    analyze,
    databases,
    demo,
    drift,
    gauge,
    learn,
    limits,
    notes,
    rejudge,
    relearn,
    reporting,
    results,
    run,
    serve,
    setup,
    tone,
)
from station.cli.golden import build, review, spice
from station.cli.option_groups import with_option_groups
from station.cli.output import show


def _group(help_text: str) -> typer.Typer:
    # Rich would take longer to load than the rest of `--help`.
    return typer.Typer(
        help=help_text,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )


def _print_version(asked: bool) -> None:
    if asked:
        show(f"adc-station {__version__}")
        raise typer.Exit


app = _group(
    "A production test station for boards with an ADC. New here? Run: station demo\n\n"
    "Exit status: 0 every board passed, 1 a board failed, 2 wrong input, "
    "3 a fault of the station, 130 aborted."
)


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None: ...


def _add(parent: typer.Typer, *commands: Callable[..., None]) -> None:
    for command in commands:
        # The list of commands would cut a long first sentence short.
        summary = (command.__doc__ or "").partition("\n")[0].partition(". ")[0].rstrip(".")
        parent.command(short_help=f"{summary}.")(with_option_groups(command))


_add(
    app,
    demo.demo,
    setup.init,
    learn.learn,
    relearn.relearn,
    limits.limits,
    run.check,
    tone.tone,
    run.run,
    serve.serve,
    results.results,
    setup.sim,
)
_add(app, reporting.stats, reporting.report, reporting.export, gauge.gauge, drift.drift)
_add(app, notes.note, notes.correct, notes.confirm)
_add(app, rejudge.rejudge, databases.sync, databases.backup, analyze.inspect)

_analyze = _group("Measure a capture file.")
_add(_analyze, analyze.pulse, analyze.sine, analyze.two_tone, analyze.histogram, analyze.linearity)
_add(_analyze, analyze.noise, analyze.levels)
app.add_typer(_analyze, name="analyze")

_golden = _group("Build and use golden windows.")
_add(_golden, build.build, spice.spice, build.check, review.coverage, review.show, review.compare)
app.add_typer(_golden, name="golden")


@cache
def parser() -> Callable[..., object]:
    """Return the commands ready to call. `app()` would build them again for every call."""
    return typer.main.get_command(app)
