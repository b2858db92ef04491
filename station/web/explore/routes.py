"""The routes of the engineers' pages. A page that takes long says so while it is made."""

import asyncio
import threading
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import suppress
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import HTMLResponse, StreamingResponse

from station.errors import InputError, StationError
from station.history.ledger import Chosen, LedgerKeeper
from station.reports import lot_text, wording
from station.reports.exports.spreadsheet import csv_chunks
from station.reports.lot_report import CAPABLE_PPK
from station.store import Store
from station.web.explore.address import FILTER, ROOT, Address, filter_bar, link
from station.web.explore.board import board_view
from station.web.explore.line import line_view
from station.web.explore.measurements import SPLITS, measurement_view, table_view
from station.web.explore.runs import find_view, runs_csv, runs_view
from station.web.views import render

View = Callable[[Store, Address, Chosen], dict[str, Any]]

_FILTERED: dict[str, View] = {
    "": line_view,
    "measurements": table_view,
    "measurement": measurement_view,
    "runs": runs_view,
}
_VIEWS = _FILTERED | {"board": board_view, "find": find_view}
# A person takes a longer wait than this for a fault.
_PATIENCE_S = 1.0
_HELPERS = {"lot_text": lot_text, "wording": wording, "link": link, "splits": SPLITS}
_HELPERS |= {"capable": CAPABLE_PPK, "filter_names": FILTER}


class Explorer:
    def __init__(self, store: Store) -> None:
        self._store, self._keeper = store, LedgerKeeper(store)
        self.router = APIRouter(prefix=ROOT)
        self.router.add_api_route("", self.page)
        self.router.add_api_route("/runs.csv", self._runs_file)
        self.router.add_api_route("/measurements.csv", self._measurements_file)
        self.router.add_api_route("/{view}", self.page)

    def read_ahead(self) -> None:
        """Start reading the database before a page needs it. That page shows any fault."""

        def read() -> None:
            with suppress(InputError, StationError):
                self._keeper.current()

        threading.Thread(target=read, daemon=True).start()

    async def page(self, request: Request, view: str = "") -> Response:
        address = _address(request, view)
        head = self._render("head", address)
        work = asyncio.ensure_future(run_in_threadpool(self._body, address))
        await asyncio.wait([work], timeout=_PATIENCE_S)
        if work.done():
            body, status = work.result()
            return HTMLResponse(head + body, status)

        async def in_two_parts() -> AsyncIterator[str]:
            yield head
            yield (await work)[0]

        return StreamingResponse(in_two_parts(), media_type="text/html")

    def _body(self, address: Address) -> tuple[str, int]:
        values: dict[str, Any] = {"bar": None}
        try:
            if address.view not in _VIEWS:
                return self._render("problem", address, problem="No such page.", **values), 404
            selection = address.selection()
            chosen = values["chosen"] = self._keeper.current().choose(selection)
            if address.view in _FILTERED:
                values["bar"] = filter_bar(address, chosen)
                if not len(chosen):
                    is_filtered = values["bar"]["is_filtered"]
                    problem = "No run matches this filter." if is_filtered else "No runs yet."
                    return self._render("problem", address, problem=problem, **values), 200
            values |= _VIEWS[address.view](self._store, address, chosen)
            return self._render(address.view or "line", address, **values), 200
        except (InputError, StationError) as error:
            status = 400 if isinstance(error, InputError) else 503
            return self._render("problem", address, problem=str(error), **values), status

    def _render(self, template: str, address: Address, **values: Any) -> str:
        values |= {"address": address, "database": self._store.name}
        return render(f"explore/{template}.html", **_HELPERS, **values)

    def _runs_file(self, request: Request) -> Response:
        return _download("runs.csv", runs_csv(self._chosen(request)))

    def _measurements_file(self, request: Request) -> Response:
        runs = self._store.runs(self._chosen(request).selection)
        return _download("measurements.csv", csv_chunks(runs))

    def _chosen(self, request: Request) -> Chosen:
        return self._keeper.current().choose(_address(request, "").selection())


def _address(request: Request, view: str) -> Address:
    # No label can hold a NUL, and PostgreSQL refuses to compare with one.
    query = {name: text.replace("\0", "\ufffd") for name, text in request.query_params.items()}
    return Address(view, query)


def _download(name: str, chunks: Iterator[bytes]) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return StreamingResponse(chunks, media_type="text/csv", headers=headers)
