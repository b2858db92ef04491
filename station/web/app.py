"""The routes. They serve the pages alone, and are no interface for scripts."""

import mimetypes
from collections import defaultdict
from dataclasses import replace
from typing import Annotated
from urllib.parse import parse_qsl, urlencode

from fastapi import Depends, FastAPI, Request, Response
from fastapi.responses import HTMLResponse, PlainTextResponse
from fastapi.staticfiles import StaticFiles

from station.errors import InputError, StationError
from station.reports.board_report import board_report
from station.reports.lot_report import lot_report
from station.store import Selection, Store
from station.web.controller import PageController
from station.web.display import Display
from station.web.explore.address import Address
from station.web.explore.routes import Explorer
from station.web.guard import Guard
from station.web.views import records, render, shift_start, waveform_png

# A page that hears nothing for three times this long says that it has lost the station.
_HEARTBEAT_S = 1.0
_LONGEST_FORM_BYTES = 16384


async def _form(request: Request) -> dict[str, str]:
    body = b""
    async for chunk in request.stream():
        if len(body := body + chunk) > _LONGEST_FORM_BYTES:
            raise InputError("That is too long for a serial number. Scan it again.")
    return defaultdict(str, parse_qsl(body.decode(errors="replace"), keep_blank_values=True))


Form = Annotated[dict[str, str], Depends(_form)]


def archive_app(store: Store, token: str | None) -> FastAPI:
    """Return the engineers' view of a database, which has no route that changes anything."""
    explorer = Explorer(store)
    explorer.read_ahead()
    app = _reporting_app(store, token, explorer)

    @app.get("/")
    async def page(request: Request, find: str = "") -> Response:
        return await explorer.page(request, "find" if find.strip() else "")

    return app


def station_app(controller: PageController, store: Store, token: str | None) -> FastAPI:
    app = _reporting_app(store, token, Explorer(store))

    def board_html(display: Display) -> str:
        return render("board.html", display=display, choices=controller.choices)

    @app.get("/")
    def page(find: str = "") -> str:
        display = controller.display
        side = records(store, display, find.strip())
        return render("page.html", display=display, choices=controller.choices, **side)

    @app.get("/board")
    def board(after: str = "") -> str:
        return board_html(controller.next_display(after, _HEARTBEAT_S))

    @app.get("/records")
    def side(find: str = "") -> str:
        display = controller.display
        return render("records.html", display=display, **records(store, display, find.strip()))

    @app.post("/scan")
    def scan(form: Form) -> Response:
        labels = form.get("operator"), form.get("lot")
        is_taken = controller.scan(form["serial"], *labels, form["lost"])
        return HTMLResponse(board_html(controller.display), 200 if is_taken else 409)

    @app.post("/stray")
    def stray(form: Form) -> str:
        controller.stray(_one_of(form["field"], "serial", "operator", "lot", "find"), form["text"])
        return board_html(controller.display)

    @app.post("/{action}")
    def click(action: str, form: Form) -> str:
        match action, form["value"]:
            case "operator" | "lot", text:
                controller.set_label(action, text)
            case "search", text:
                controller.search(text)
            case "place", text if _is_site(form["site"]):
                controller.place(text, int(form["site"]))
            case "confirm", run_id:
                controller.confirm(run_id, store)
            case "choose", label:
                controller.choose(label)
            case "use" | "skip", site if _is_site(site):
                controller.use_site(int(site), is_used=action == "use")
            case "yes" | "no", key:
                controller.answer(key, agrees=action == "yes")
            case _:
                method = _one_of(action, "start", "clear", "abort", "dismiss", "reload")
                getattr(controller, method)()
        return board_html(controller.display)

    return app


def _reporting_app(store: Store, token: str | None, explorer: Explorer) -> FastAPI:
    app = FastAPI(openapi_url=None, default_response_class=HTMLResponse)
    app.middleware("http")(Guard(token))
    # Windows's registry may call these plain text, which a browser then refuses to use.
    mimetypes.add_type("text/javascript", ".js")
    mimetypes.add_type("text/css", ".css")
    app.mount("/static", StaticFiles(packages=[("station.web", "static")]))
    app.include_router(explorer.router)

    @app.exception_handler(InputError)
    @app.exception_handler(StationError)
    def explain(_request: Request, error: Exception) -> Response:
        return PlainTextResponse(str(error), 400 if isinstance(error, InputError) else 503)

    @app.get("/waveform")
    def waveform(run: str, step: str, channel: str) -> Response:
        return Response(waveform_png(store, run, step, channel), media_type="image/png")

    @app.get("/report")
    def report(request: Request, serial: str = "") -> str:
        chosen = Address("", request.query_params).selection()
        if serial:
            return board_report(store, Selection([serial], virtual=chosen.virtual))
        if not (chosen.lot or chosen.since or chosen.until):
            chosen = replace(chosen, since=shift_start())
        return lot_report(store, chosen, _board_address)

    return app


def _board_address(serial: str, virtual: bool) -> str:
    return f"/report?{urlencode({'serial': serial, 'virtual': virtual})}"


def _is_site(text: str) -> bool:
    return text.isdecimal() and len(text) < 4


def _one_of(word: str, *known: str) -> str:
    if word not in known:
        raise InputError("The station does not know that request. Reload the page.")
    return word
