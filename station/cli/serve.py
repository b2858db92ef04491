"""`serve`."""

import os
import re
from typing import Annotated

from typer import Option

from station.cli import options
from station.cli.output import show, tell
from station.cli.session import open_station
from station.errors import InputError, missing_extra


def serve(
    sequence: options.SequenceFile,
    fixture: options.FixtureFile,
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
    """Test boards from a page in the browser, until Ctrl-C.

    \b
    Example:
      station serve sequences/production.toml --fixture fixtures/virtual.toml
    """
    from station.config.serials import optional_label
    from station.sequencer.plan import read_plan
    from station.web.controller import PageController

    try:
        from station.web.app import make_app
        from station.web.guard import is_loopback
        from station.web.server import listen, serving
    except ModuleNotFoundError:
        raise missing_extra("web", "The operator's page") from None

    token = os.environ.get("STATION_TOKEN") or None
    if (token or not is_loopback(host)) and not re.fullmatch(r"[\w-]{16,}", token or "", re.ASCII):
        raise InputError(
            f"To serve on {host} with a token, set STATION_TOKEN to 16 or more random letters "
            "and digits. Any address but loopback needs one."
        )
    plan = read_plan(sequence, fixture, limits, stop_on_failure=stop_on_failure)
    operator, lot = optional_label(operator, "operator"), optional_label(lot, "lot")
    with (
        open_station(plan, db, allow_overdue, trace) as station,
        listen(host, port) as listener,
    ):
        controller = PageController(station, operator, lot)
        with serving(make_app(controller, token), listener):
            name = f"[{host}]" if ":" in host else host
            query = "?token=TOKEN" if token else ""
            show(f"http://{name}:{listener.getsockname()[1]}/{query}")
            tell("Open that page. Ctrl-C stops the station.")
            controller.work()
