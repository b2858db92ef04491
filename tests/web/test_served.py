"""The page over plain HTTP, for a system on which the tests have no browser."""

import re

import httpx
import pytest

from tests.console import STOP_SIGNALS
from tests.workspace import SEQUENCE

pytestmark = [pytest.mark.system, pytest.mark.slow]


def board_once_it_shows(client, text):
    board = client.get("/board").text
    while text not in board:
        assert 'data-state="TESTING"' in board, board
        version = re.search('data-version="(.*?)"', board)[1]
        board = client.get("/board", params={"after": version}).text
    return board


@pytest.mark.parametrize("stop", STOP_SIGNALS[:2], ids=lambda each: each.name)
def test_a_board_is_tested_and_a_signal_aborts_the_next(workspace, serve, stop):
    workspace.quick()
    station = serve()
    own = {"Origin": station.url.rstrip("/")}
    with httpx.Client(base_url=station.url, headers=own, trust_env=False, timeout=60) as client:
        script = client.get(re.search('<script src="(.*?)"', client.get("/").text)[1])
        assert script.headers["content-type"].startswith("text/javascript")
        client.post("/scan", data={"serial": "A"}).raise_for_status()
        board_once_it_shows(client, "<strong>PASS</strong>")

        workspace.edit(SEQUENCE, "settle_s = 0.0", "settle_s = 300.0")
        client.post("/reload").raise_for_status()
        client.post("/scan", data={"serial": "B"}).raise_for_status()
        board_once_it_shows(client, 'class="current"')
    station.send_signal(stop)
    assert "Traceback" not in station.communicate(timeout=30)[1]
    runs = workspace.station("results", "--json").json
    assert [(run["serial"], run["verdict"]) for run in runs] == [("A", "PASS"), ("B", "ABORTED")]
