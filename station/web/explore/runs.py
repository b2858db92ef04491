"""Lists of runs: a page at a time, as a file, and those that Find matches."""

import codecs
import math
from collections.abc import Iterator
from typing import Any

from station.history.ledger import Chosen
from station.history.shipping import fitness
from station.reports.exports.spreadsheet import as_text, csv_lines
from station.runs import Verdict, iso_time
from station.store import Selection, Store
from station.web.explore.address import Address
from station.web.explore.line import Group
from station.web.views import listing

_PAGE_RUNS = 50
_HEADING = (
    *("run_id", "started_at", "serial", "lot", "operator", "station", "purpose"),
    *("product", "stage", "site", "virtual", "run_verdict", "cause"),
)


def runs_view(store: Store, address: Address, chosen: Chosen) -> dict[str, Any]:
    listed = chosen.part(chosen["failed"]) if address["failed"] else chosen
    pages = max(math.ceil(len(listed) / _PAGE_RUNS), 1)
    page = min(address.whole_number("page") or 1, pages)
    own = listed.part(slice(None, None, -1)).part(slice((page - 1) * _PAGE_RUNS, page * _PAGE_RUNS))
    run_ids = [run.run_id for run in own.outcomes]
    found = store.runs_of(run_ids, measurements=False)
    runs = [found[run_id] for run_id in run_ids]
    passes = {run.run_id: fitness(store, run) for run in runs if run.verdict == Verdict.PASS}
    return {"runs": runs, "passes": passes, "page": page, "pages": pages, "listed": len(listed)}


def find_view(store: Store, address: Address, chosen: Chosen) -> dict[str, Any]:
    """Look in the whole database, whatever the filter."""
    found = listing(store, address["find"], _PAGE_RUNS)
    lots = {lot: chosen.ledger.choose(Selection(lot=lot)) for lot in found["lots"]}
    return found | {"lots": {lot: Group.of(runs) for lot, runs in lots.items() if len(runs)}}


def runs_csv(chosen: Chosen) -> Iterator[bytes]:
    """Yield a row for each run, under the names that `station export` gives its columns."""
    yield codecs.BOM_UTF8 + csv_lines([_HEADING])
    for first in range(0, len(chosen), 1000):
        rows = []
        for run, key, started_at, lot, station, site, _ in chosen["entry"][first : first + 1000]:
            causes = chosen.ledger.failures[key].causes if run.has_failures else {}
            cause = "; ".join(f"{channel}: {words}" for channel, words in causes.items())
            labels = run.serial, lot, run.operator, station, run.purpose, run.product, run.stage
            ending = site, str(run.virtual).lower(), run.verdict, as_text(cause)
            rows.append((run.run_id, iso_time(started_at), *map(as_text, labels), *ending))
        yield csv_lines(rows)
