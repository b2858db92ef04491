"""`learn`: making a test from good boards."""

from pathlib import Path
from typing import Annotated

from typer import Option

from station.cli import options
from station.cli.output import show
from station.cli.session import open_station
from station.cli.terminal import read_batch


def learn(
    fixture: options.FixtureFile,
    out: Annotated[Path, Option("--out", metavar="DIR", help="The folder to write the test in.")],
    serial: options.Serials = None,
    serials: options.SerialsFile = None,
    product: Annotated[
        str | None, Option(metavar="NAME", help="The product's name. The default is that of DIR.")
    ] = None,
    seconds: Annotated[
        float | None,
        Option(metavar="N", help="How long a board's test may take. The default is 30."),
    ] = None,
    db: options.Db = options.DEFAULT_DB,
    false_reject_pct: options.BoardFalseRejects = options.DEFAULT_FALSE_REJECT_PCT,
    allow_overdue: options.AllowOverdue = False,
    trace: options.TraceFile = None,
    json: options.Json = False,
) -> None:
    """Make a test from a fixture and about 30 good boards. With no serial numbers, ask for scans.

    Ctrl-C pauses it. The same command then goes on, and tests no board again.

    \b
    Example:
      station learn --fixture fixtures/bench.toml --out learned
    """
    from station.cli.learn_session import learn_on
    from station.learning.learner import Learner
    from station.learning.progress import SEQUENCE

    learner = Learner(fixture, out, product, seconds)
    batch = read_batch(serial, serials, learner.fixture.serial_pattern)
    with open_station(learner.bare_plan, db, allow_overdue, trace) as station:
        learn_on(station, learner, batch, false_reject_pct / 100, json=json)
    if not json:
        show("\nTest a board with:")
        show(f"  station run {out / SEQUENCE} --fixture {fixture} --serial SN1")
