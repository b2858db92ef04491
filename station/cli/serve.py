"""`serve`: starting the operator's page."""

import os
import re
import time
from contextlib import ExitStack, suppress
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from station.cli import options
from station.cli.output import show, tell
from station.cli.session import open_station
from station.config.serials import optional_label
from station.errors import InputError, missing_extra


def serve(
    sequence: Annotated[
        list[Path] | None,
        Argument(metavar="[SEQUENCE]...", help="The tests that the operator may choose among."),
    ] = None,
    fixture: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="The bench: once, or once for each sequence in order."),
    ] = None,
    db: options.Db = options.DEFAULT_DB,
    port: Annotated[int, Option(metavar="N", min=0, max=65535, help="0 picks a free one.")] = 8000,
    host: Annotated[
        str, Option(metavar="ADDRESS", help="Any but loopback needs a token in STATION_TOKEN.")
    ] = "127.0.0.1",
    operator: options.Operator = None,
    lot: options.Lot = None,
    limits: options.LimitsFile = None,
    stop_on_failure: options.StopOnFailure = False,
    allow_overdue: options.AllowOverdue = False,
    trace: options.TraceFile = None,
) -> None:
    """Test boards from a page in the browser, until Ctrl-C. With no sequence, explore results.

    \b
    Examples:
      station serve sequences/production.toml --fixture fixtures/virtual.toml
      station serve --db postgresql://engineer@server/boards
    """
    from station.sequencer.plan import read_plan
    from station.store import Store
    from station.web.choices import Choice
    from station.web.controller import PageController
    from station.web.tester import Tester

    try:
        from station.web.app import archive_app, station_app
        from station.web.server import listen, serving
    except ModuleNotFoundError:
        raise missing_extra("web", "The operator's page") from None

    token, choices = _token_for(host), []
    for files in _paired(sequence or [], fixture or [], limits):
        read = partial(read_plan, *files, limits, stop_on_failure=stop_on_failure)
        choices.append(Choice(read, read()))
    labels = optional_label(operator, "operator"), optional_label(lot, "lot")
    with ExitStack() as stack:
        if choices:
            controller = PageController(choices, Path(f"{db}.shift.json"), *labels)
            opener = partial(open_station, db=db, allow_overdue=allow_overdue, trace=trace)
            work = stack.enter_context(Tester(controller, opener)).work
            app = station_app(controller, stack.enter_context(Store(db)), token)
        else:
            work, app = _wait_for_ctrl_c, archive_app(stack.enter_context(Store(db)), token)
        listener = stack.enter_context(listen(host, port))
        stack.enter_context(serving(app, listener))
        name = f"[{host}]" if ":" in host else host
        show(f"http://{name}:{listener.getsockname()[1]}/{'?token=TOKEN' if token else ''}")
        tell("Open that page. Ctrl-C stops the station.")
        work()


def _token_for(host: str) -> str | None:
    from station.web.guard import is_loopback

    token = os.environ.get("STATION_TOKEN") or None
    if (token or not is_loopback(host)) and not re.fullmatch(r"[\w-]{16,}", token or "", re.ASCII):
        raise InputError(
            f"To serve on {host} with a token, set STATION_TOKEN to 16 or more random letters "
            "and digits. Any address but loopback needs one."
        )
    return token


def _paired(
    sequences: list[Path], fixtures: list[Path], limits: Path | None
) -> list[tuple[Path, Path]]:
    if len(fixtures) != len(sequences) and not (sequences and len(fixtures) == 1):
        raise InputError(
            "Give the sequences and one --fixture, or one --fixture for each of them. "
            "To show a database with no bench, give neither."
        )
    if limits and len(sequences) != 1:
        raise InputError("--limits is for a single sequence. Name each one's limits in its file.")
    return list(zip(sequences, cycle(fixtures), strict=False))


def _wait_for_ctrl_c() -> None:
    with suppress(KeyboardInterrupt):
        while True:
            time.sleep(1)
