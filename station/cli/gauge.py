"""`gauge`: a gauge R&R study of stored runs or of a table."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from station.cli import options
from station.cli.output import show, show_json, show_table, tell
from station.cli.run_filter import RunFilter
from station.cli.verdicts import show_virtual_notice
from station.errors import InputError
from station.reports.wording import limits_text, plural, quantity, virtual_left_out_notice
from station.text import first_few

if TYPE_CHECKING:
    from station.quality.gauge.study import Gauge
    from station.store.columns import Column

Limit = Annotated[float | None, Option(callback=options.finite, help="A limit, for a file.")]

Appraiser = Literal["operator", "station", "none"]
_LISTED = 8


def gauge(
    *,
    file: Annotated[
        Path | None,
        Argument(metavar="[FILE]", help="CSV or .xlsx, with columns part, appraiser and value."),
    ] = None,
    sheet: options.Sheet = None,
    db: options.Db = options.DEFAULT_DB,
    run_filter: RunFilter,
    by: Annotated[Appraiser, Option(help="What the appraiser of a run is.")] = "operator",
    low: Limit = None,
    high: Limit = None,
    json: options.Json = False,
) -> None:
    """Study the station's own scatter (gauge R&R), and suggest guard bands.

    \b
    Examples:
      station gauge --lot GRR
      station gauge readings.csv --low -4 --high 4
    """
    from station.history.standing import virtual_left_out
    from station.quality.gauge.stored_runs import study_runs
    from station.store import Selection, Store

    selection = run_filter.selection()
    if file:
        if selection != Selection([]) or db != options.DEFAULT_DB or by != "operator":
            raise InputError("Give either a file or the options that choose stored runs.")
        result = _study_file(file, sheet, low, high)
        if json:
            show_json(_as_json(result))
        else:
            _show_one(result)
        return
    if low is not None or high is not None:
        raise InputError("Stored runs carry their own limits. Leave out --low and --high.")
    if sheet is not None:
        raise InputError("--sheet is for a workbook. Give its file, or leave the option out.")
    with Store(db) as store:
        if notice := virtual_left_out_notice(virtual_left_out(store, selection)):
            tell(notice)
        runs, studies = study_runs(store, selection, None if by == "none" else by)
    if json:
        for column, result in studies:
            show_json(column.names_json() | {"virtual": runs[0].virtual} | _as_json(result))
        return
    show_virtual_notice(runs)
    _show_many(studies)


def _study_file(file: Path, sheet: str | None, low: float | None, high: float | None) -> Gauge:
    from station.quality.gauge.csv_file import read_readings
    from station.quality.gauge.study import study

    if low is not None and high is not None and low >= high:
        raise InputError(f"--low {low:g} is not below --high {high:g}. Swap them.")
    return study(read_readings(file, sheet), low, high)


def _as_json(result: Gauge) -> dict[str, Any]:
    return asdict(result) | {"rating": result.rating}


def _show_one(result: Gauge) -> None:
    _show_design(result)
    show_table(
        ("source", "df", "sum of squares", "mean square"),
        (
            (name, str(each.df), quantity(each.sum_of_squares, ""), quantity(each.mean_square, ""))
            for name, each in result.anova.items()
        ),
    )
    show()
    figures = {
        "Interaction, p": quantity(result.interaction_p, "", 3),
        "Repeatability (EV), σ": quantity(result.sigma_repeatability, ""),
        "Reproducibility (AV), σ": quantity(result.sigma_reproducibility, ""),
        "Gauge R&R, σ": quantity(result.sigma_grr, ""),
        "Parts (PV), σ": quantity(result.sigma_part, ""),
        "R&R of the study's spread": _percent(result.grr_study_pct),
        "R&R of the tolerance": _percent(result.grr_tolerance_pct),
        "Distinct categories": quantity(result.distinct_categories, ""),
        "Rating": result.rating,
        "Guarded limits": _guarded_text(result, "") or "give --low or --high",
    }
    show_table((), figures.items())


def _show_many(studies: list[tuple[Column, Gauge]]) -> None:
    from station.quality.gauge.study import GUARD_SIGMAS

    _show_design(max((result for _, result in studies), key=lambda result: result.readings))
    groups = defaultdict(list)
    for column, result in studies:
        groups[column.label].append((column, result))
    rows = []
    for name, channels in groups.items():
        column, result = max(channels, key=lambda pair: pair[1].grr_pct or 0)
        rows.append(
            (
                *(name, column.channel, quantity(result.sigma_grr, column.unit, 3)),
                *(_percent(result.grr_study_pct), _percent(result.grr_tolerance_pct)),
                *(result.rating, _guarded_text(result, column.unit)),
            )
        )
    heading = "measurement", "worst", "σ R&R", "of study", "of tolerance", "rating"
    show_table((*heading, "guarded limits"), rows)
    show(f"Guarded limits lie {GUARD_SIGMAS} σ R&R inside the limits. --json has every channel.")


def _show_design(result: Gauge) -> None:
    appraisers = plural(result.appraisers, "appraiser")
    show(f"{result.parts} parts, {appraisers}, {result.readings} readings")
    if result.left_out:
        show(f"Left out, as not measured twice by each: {first_few(result.left_out, _LISTED)}")
    show()


def _guarded_text(result: Gauge, unit: str) -> str:
    if result.low is None and result.high is None:
        return ""
    return limits_text(result.guarded_low, result.guarded_high, unit) or "none: the bands meet"


def _percent(pct: float | None) -> str:
    return "-" if pct is None else f"{pct:.2f} %"
