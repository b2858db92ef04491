"""Who may use the page."""

import secrets
from collections.abc import Awaitable, Callable
from ipaddress import ip_address

from fastapi import Request, Response
from fastapi.responses import PlainTextResponse, RedirectResponse

_COOKIE = "adc-station-token"
_COOKIE_LIFE_S = 365 * 86400
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src 'self' data:; form-action 'self'; "
    "base-uri 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    # The Back button must not bring an old verdict back.
    "Cache-Control": "no-store",
}


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Guard:
    """Lets through requests with the token, or if there is none, those addressed to loopback."""

    def __init__(self, token: str | None) -> None:
        self._token = token

    async def __call__(
        self, request: Request, serve: Callable[[Request], Awaitable[Response]]
    ) -> Response:
        response = self._turn_away(request) or await serve(request)
        response.headers.update(_HEADERS)
        return response

    def _turn_away(self, request: Request) -> Response | None:
        host = request.headers.get("host", "")
        if self._token is None:
            # Another site can point a name of its own at this computer, but not call it localhost.
            name = host if host.endswith("]") else host.rpartition(":")[0] or host
            if not is_loopback(name.strip("[]")):
                return _refusal("Open this page as 127.0.0.1 or localhost.")
        elif self._is_token(request.query_params.get("token")):
            # Out of the address bar, where anyone could read it.
            welcome = RedirectResponse("/", 303)
            welcome.set_cookie(_COOKIE, self._token, _COOKIE_LIFE_S, httponly=True)
            return welcome
        elif not self._is_token(request.cookies.get(_COOKIE)):
            return _refusal("This station needs its token. Open /?token=TOKEN.")
        # A browser names the site that a POST comes from. A script names none.
        origin = request.headers.get("origin")
        if origin is not None and origin.partition("://")[2] != host:
            return _refusal("Another site cannot use this station. Open its own page.")
        return None

    def _is_token(self, text: str | None) -> bool:
        return secrets.compare_digest((text or "").encode(), (self._token or "").encode())


def _refusal(reason: str) -> Response:
    return PlainTextResponse(reason, 403)
