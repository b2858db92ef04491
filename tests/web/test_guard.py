import socket

import httpx
import pytest

from tests.workspace import FIXTURE, SEQUENCE

pytestmark = pytest.mark.system

SERVE = ("serve", SEQUENCE, "--fixture", FIXTURE)
TOKEN = "0123456789abcdefg"


@pytest.mark.slow
def test_another_site_cannot_start_a_test(workspace, serve):
    workspace.quick()
    url = serve().url
    with httpx.Client(base_url=url, trust_env=False) as client:
        for headers in (
            {"Origin": "http://other.example"},
            {"Origin": "http://127.0.0.1:1"},
            {"Origin": "null"},
            {"Host": "other.example", "Origin": "http://other.example"},
            {"Host": "127.0.0.1.other.example:80"},
        ):
            assert client.post("/scan", data={"serial": "A"}, headers=headers).status_code == 403
        assert client.get("/scan", params={"serial": "A"}).status_code == 405
        page = client.get("/")
        assert 'data-state="READY"' in page.text
        assert "frame-ancestors 'none'" in page.headers["content-security-policy"]
        own = {"Origin": url.rstrip("/")}
        assert client.post("/scan", data={"serial": "A"}, headers=own).status_code == 200
        assert client.get("/report", params={"serial": "absent"}).status_code == 400
        assert 'aria-label="Find a board or a lot"' in client.get("/explore").text


def test_with_a_token_nothing_is_served_without_it(workspace, serve, monkeypatch):
    workspace.quick()
    monkeypatch.setenv("STATION_TOKEN", TOKEN)
    url = serve().url
    assert TOKEN not in url
    with httpx.Client(base_url=url.partition("?")[0], trust_env=False) as client:
        for path in ("/", "/board", "/report", "/explore", "/?token=", "/?token=wröng"):
            assert client.get(path).status_code == 403
        assert client.post("/scan", data={"serial": "A"}).status_code == 403
        assert client.get("/", params={"token": TOKEN}, follow_redirects=True).status_code == 200
        foreign = {"Origin": "http://other.example"}
        assert client.post("/scan", data={"serial": "A"}, headers=foreign).status_code == 403
        assert client.post("/scan", data={"serial": "A"}).status_code == 200


def test_any_other_address_needs_a_token(workspace, monkeypatch):
    monkeypatch.delenv("STATION_TOKEN", raising=False)
    # With a sequence that is not there, nothing could listen even if the guard failed.
    outcome = workspace.station("serve", "absent.toml", "--fixture", FIXTURE, "--host", "0.0.0.0")
    assert outcome.status == 2
    assert "STATION_TOKEN" in outcome.err


def test_a_port_in_use_is_named(workspace):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        outcome = workspace.station(*SERVE, "--port", taken.getsockname()[1])
    assert outcome.status == 3
    assert "another --port" in outcome.err
