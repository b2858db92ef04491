"""`report` and `export`: writing stored runs to a file."""

from enum import StrEnum
from typing import Annotated

from typer import Option

from station.cli import options
from station.cli.output import tell
from station.cli.run_filter import RunFilter
from station.errors import InputError


class Format(StrEnum):
    csv = "csv"
    json = "json"
    stdf = "stdf"
    junit = "junit"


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
    from station.files import write_text
    from station.store import Store

    selection = run_filter.selection()
    if len(selection.serials) + (selection.lot is not None) > 1:
        raise InputError("A report is on one board or one lot. Give one --serial, or --lot.")
    if out.suffix.lower() == ".pdf":
        raise InputError(f"{out}: a report is HTML. Name it .html, and print it from a browser.")
    with Store(db) as store:
        if selection.serials:
            from station.reports.board_report import board_report

            page = board_report(
                store,
                selection.serials[0],
                product=selection.product,
                virtual=selection.virtual,
                stage=selection.stage,
                site=selection.site,
                since=selection.since,
                until=selection.until,
            )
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
    if kind == Format.stdf and any(len(groups[0].lots) > 1 for groups in files.values()):
        tell("STDF names one lot a file, so its LOT_ID is MULTIPLE. Give --lot for a single one.")
