"""The routes. They serve the page alone, and are no interface for scripts."""

import threading
from typing import Annotated
from urllib.parse import parse_qsl

from fastapi import Depends, FastAPI, Request, Response
from fastapi.responses import HTMLResponse, PlainTextResponse
from fastapi.staticfiles import StaticFiles

from station.errors import InputError, StationError
from station.reports.board_report import board_report
from station.reports.lot_report import lot_report
from station.store import Selection
from station.web.controller import PageController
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
    blank = dict.fromkeys(("serial", "operator", "lot", "prompt", "answer"), "")
    return blank | dict(parse_qsl(body.decode(errors="replace")))


Form = Annotated[dict[str, str], Depends(_form)]


def make_app(controller: PageController, token: str | None) -> FastAPI:
    app = FastAPI(openapi_url=None, default_response_class=HTMLResponse)
    app.middleware("http")(Guard(token))
    app.mount("/static", StaticFiles(packages=[("station.web", "static")]))
    # Matplotlib's style is global.
    drawing = threading.Lock()

    @app.exception_handler(InputError)
    @app.exception_handler(StationError)
    def explain(_request: Request, error: Exception) -> Response:
        return PlainTextResponse(str(error), 400 if isinstance(error, InputError) else 503)

    @app.get("/")
    def page(find: str = "") -> str:
        display = controller.display
        return render(
            "page.html", controller, display, **records(controller.store, display, find.strip())
        )

    @app.get("/board")
    def board(after: str = "") -> str:
        return render("board.html", controller, controller.next_display(after, _HEARTBEAT_S))

    @app.get("/records")
    def side(find: str = "") -> str:
        display = controller.display
        return render(
            "records.html", controller, display, **records(controller.store, display, find.strip())
        )

    @app.post("/scan")
    def scan(form: Form) -> Response:
        started = controller.scan(form["serial"], form["operator"], form["lot"])
        return HTMLResponse(
            render("board.html", controller, controller.display), 200 if started else 409
        )

    @app.post("/shift")
    def shift(form: Form) -> str:
        controller.change_shift(form["operator"], form["lot"])
        return ""

    @app.post("/answer")
    def answer(form: Form) -> str:
        if form["answer"] in ("yes", "no"):
            controller.answer(form["prompt"], form["answer"] == "yes")
        return ""

    @app.post("/abort")
    def abort() -> str:
        controller.abort()
        return ""

    @app.get("/waveform")
    def waveform(run: str, step: str, channel: str) -> Response:
        with drawing:
            return Response(
                waveform_png(controller.store, run, step, channel), media_type="image/png"
            )

    @app.get("/report")
    def report(serial: str = "", lot: str = "") -> str:
        with drawing:
            if serial:
                return board_report(controller.store, serial)
            chosen = Selection(lot=lot) if lot else Selection(since=shift_start())
            return lot_report(controller.store, chosen)

    return app
