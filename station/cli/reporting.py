"""`stats`, `report` and `export`: stored runs on a terminal, as a page, or for other tools."""

from typing import Annotated, Literal

from typer import Option

from station.cli import options
from station.cli.output import show_json, tell
from station.cli.run_filter import RunFilter
from station.errors import InputError
from station.files import write_text

Format = Literal["csv", "json", "stdf", "junit"]


def stats(
    *,
    db: options.Db = options.DEFAULT_DB,
    run_filter: RunFilter,
    by_site: Annotated[
        bool, Option("--by-site", help="Give each measurement's figures for each site.")
    ] = False,
    detail: Annotated[
        bool, Option("--detail", help="Show every channel, not only the worst.")
    ] = False,
    json: options.Json = False,
) -> None:
    """Show yield, failures, capability, drift and test time.

    \b
    Examples:
      station stats --lot L7
      station stats --product DAQ16 --stage final --by-site
    """
    from station.cli.lot_tables import show_summary
    from station.quality.summary import summarise
    from station.quality.summary_json import summary_json
    from station.store import Store

    selection = run_filter.selection()
    with Store(db) as store:
        summary = summarise(store, selection)
    if json:
        show_json(summary_json(summary, by_site=by_site))
    else:
        show_summary(summary, selection, detail=detail, by_site=by_site)


def report(
    *,
    out: options.Out,
    db: options.Db = options.DEFAULT_DB,
    run_filter: RunFilter,
) -> None:
    """Write a printable HTML report on a board, a lot, some dates or everything.

    \b
    Example:
      station report --lot L7 --out L7.html
    """
    from station.store import Store

    selection = run_filter.selection()
    if len(selection.serials) + (selection.lot is not None) > 1:
        raise InputError("A report is on one board or one lot. Give one --serial, or --lot.")
    if out.suffix.lower() == ".pdf":
        raise InputError(f"{out}: a report is HTML. Name it .html, and print it from a browser.")
    with Store(db) as store:
        if selection.serials:
            from station.reports.board_report import board_report

            page = board_report(store, selection)
        else:
            from station.reports.lot_report import lot_report

            page = lot_report(store, selection)
    write_text(out, page)
    tell(f"Wrote {out}")


def export(
    *,
    kind: Annotated[Format, Option("--format", help="The kind of file. json is JSON Lines.")],
    out: options.Out,
    db: options.Db = options.DEFAULT_DB,
    run_filter: RunFilter,
) -> None:
    """Write stored runs in a format that other tools read.

    \b
    Example:
      station export --format stdf --lot L7 --out L7.stdf
    """
    from station.reports.exports import export_runs
    from station.store import Store

    selection = run_filter.selection()
    with Store(db) as store:
        files = export_runs(store, selection, kind, out)
    if len(files) > 1:
        tell(f"An STDF file holds one product and stage, real or virtual. These make {len(files)}.")
    for path, groups in files.items():
        line = f"Wrote {path}"
        if len(files) > 1:
            (group,) = groups
            product_name = f"{group.product}, " if group.product else ""
            line += f": {product_name}stage {group.stage}, {group.runs} run(s)"
        if any(group.virtual for group in groups):
            line += ", with results from a virtual bench"
        tell(line)
    if kind == "stdf" and any(len(groups[0].lots) > 1 for groups in files.values()):
        tell("STDF names one lot a file, so its LOT_ID is MULTIPLE. Give --lot for a single one.")
