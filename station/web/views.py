"""What the pages show, as HTML and pictures."""

from datetime import UTC, datetime, timedelta
from typing import Any

from station.bench.actions import OUTPUT_MAY_BE_ON
from station.doubts import kind_of
from station.errors import InputError, StationError
from station.history.shipping import fitness
from station.history.standing import tally
from station.reports.canvas import as_png, canvas
from station.reports.failure_summary import summarise_channels
from station.reports.pages import templates_of
from station.reports.run_plots import draw_against_window
from station.reports.wording import shortfall
from station.runs import Verdict
from station.store import Selection, Store
from station.store.lookup import lots_with
from station.web.display import Display
from station.web.plain_words import failure_lines, warning_lines

SHIFT_HOURS = 12
_RECENT_RUNS = 10

_TEMPLATES = templates_of("station.web")
_TEMPLATES.globals.update(
    failure_lines=failure_lines,
    summarise_channels=summarise_channels,
    warning_lines=warning_lines,
    shortfall=shortfall,
    shift_hours=SHIFT_HOURS,
    kind_of=kind_of,
    output_may_be_on=OUTPUT_MAY_BE_ON,
)
_TEMPLATES.filters["local"] = lambda utc: f"{utc.astimezone():%Y-%m-%d %H:%M:%S}"


def render(template: str, **values: Any) -> str:
    return _TEMPLATES.get_template(template).render(**values)


def listing(store: Store, find: str, most: int, virtual: bool | None = None) -> dict[str, Any]:
    """Return the latest runs of all boards or of those that match, and how passed boards stand.

    A board whose serial number is exactly `find` comes first. Lots are matched too.
    """
    # One more than is shown tells whether there are more.
    serials = store.serials_with(find, most + 1) if find else []
    lots = lots_with(store, find, most + 1, virtual) if find else []
    exact = [serial for serial in serials if serial.casefold() == find.casefold()]
    groups = [group for group in (exact, serials[len(exact) :]) if group] if find else [[]]
    runs = [
        run
        for group in groups
        for run in store.runs(
            Selection(group, virtual=virtual), measurements=False, latest=most + 1
        )
    ]
    shown = runs[:most]
    return {
        "find": find,
        "runs": shown,
        "passes": {run.run_id: fitness(store, run) for run in shown if run.verdict == Verdict.PASS},
        "lots": lots[:most],
        "has_more": bool(find) and max(len(runs), len(serials), len(lots)) > most,
    }


def records(store: Store, display: Display, find: str) -> dict[str, Any]:
    """Return the runs to list beside the tiles, and the operator's yield of this product."""
    plan = display.choice.plan
    virtual = plan.fixture.virtual is not None
    recent = Selection(since=shift_start(), product=plan.sequence.product, virtual=virtual)
    try:
        # A selection with no product is of every product.
        whose = display.shift.operator, plan.sequence.product
        own = [each for each in store.outcomes(recent) if (each.operator, each.product) == whose]
        shift = tally(own, store.outcomes(recent, whole_history=True))
        return listing(store, find, _RECENT_RUNS, virtual) | {"trouble": "", "tally": shift}
    except StationError as error:
        return {"find": find, "trouble": str(error)}


def shift_start() -> datetime:
    return datetime.now(UTC) - timedelta(hours=SHIFT_HOURS)


def waveform_png(store: Store, run_id: str, step: str, channel: str) -> bytes:
    traces = store.traces(run_id)
    if (step, channel) not in traces or traces[step, channel].kind != "pulse":
        raise InputError("There is no such waveform. Reload the page.")
    (run,) = store.runs(Selection(run_ids=[run_id]), measurements=False)
    with canvas(1, 2, (5.5, 2.6)) as axes:
        draw_against_window(axes[0], store, run, traces, (step, channel))
        axes[0, 0].set_title("")
        return as_png(axes)
