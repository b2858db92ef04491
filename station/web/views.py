"""What the page shows, as HTML and pictures."""

from datetime import UTC, datetime, timedelta
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from station.errors import InputError, StationError
from station.quality.standing import tally
from station.reports.canvas import as_png, canvas
from station.reports.failure_summary import summarise_channels
from station.reports.run_plots import draw_against_window
from station.reports.warning_summary import summarise_warnings
from station.reports.wording import shortfall
from station.store import Selection, Store
from station.web.controller import Display, PageController

SHIFT_HOURS = 12
_LISTED_RUNS = 12

_TEMPLATES = Environment(
    loader=PackageLoader("station.web"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.globals.update(
    summarise_channels=summarise_channels,
    summarise_warnings=summarise_warnings,
    shortfall=shortfall,
    shift_hours=SHIFT_HOURS,
)
_TEMPLATES.filters["local"] = lambda utc: f"{utc.astimezone():%d %b %H:%M:%S}"


def render(template: str, controller: PageController, display: Display, **values: Any) -> str:
    return _TEMPLATES.get_template(template).render(
        display=display,
        fixture=controller.plan.fixture,
        plan_warnings=controller.plan.warnings,
        steps=[planned.step.name for planned in controller.plan.steps],
        **values,
    )


def records(store: Store, display: Display, find: str = "") -> dict[str, Any]:
    """Return the shift's yield, and the latest runs of all boards or of those that match."""
    try:
        outcomes = store.outcomes(Selection(since=shift_start()))
        serials = store.serials_with(find, _LISTED_RUNS) if find else []
        runs = store.runs(Selection(serials), measurements=False, latest=_LISTED_RUNS)
        listed = list(runs) if serials or not find else []
    except StationError as error:
        return {"find": find, "trouble": str(error)}
    shift = tally([each for each in outcomes if each.operator == display.operator], outcomes).final
    return {"find": find, "trouble": "", "shift": shift, "runs": listed}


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
