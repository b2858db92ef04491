"""PostgreSQL servers that are set up otherwise than the station would like."""

import os
import socket
from dataclasses import replace

import pytest

from station.history.shipping import standing_of
from station.runs import Document, Note, Verdict
from station.store import Selection, Store
from tests.postgres import Server
from tests.quality.made_up import measured, run_of
from tests.store.files import NOON, contents
from tests.workspace import station

TEXT = "µ € σ 批 &#963; &"


@pytest.fixture(scope="module")
def server():
    with Server() as server:
        yield server


@pytest.mark.parametrize("encoding", ["SQL_ASCII", "LATIN1", "WIN1252"])
def test_a_server_in_any_encoding_keeps_every_character(tmp_path, server, encoding):
    path, url = tmp_path / "a.db", server.new_database(encoding)
    with Store(path, create=True) as store:
        # A retest under other limits has the two runs' details compared.
        for value, high in ((2.0, 1.0), (2.0, 3.0)):
            limits = Document(TEXT, f"{high} # {TEXT}")
            run = run_of(TEXT, measured(value, high=high, unit="Ω"), lot=TEXT, started_at=NOON)
            run.documents, run.warnings = {"limits": limits.sha256}, [TEXT]
            store.begin(replace(run, verdict=None), [limits])
            store.finish(run, {})
        store.add_note(run.run_id, Note(NOON, TEXT, TEXT))
    assert station("sync", "--db", path, "--to", url).status == 0
    assert contents(url) == contents(path)
    with Store(url) as shared:
        assert len(list(shared.runs(Selection([TEXT], lot=TEXT)))) == 2
        assert shared.serials_with("σ", 5) == [TEXT]
        assert standing_of(shared, TEXT, virtual=False) == Verdict.PASS


@pytest.mark.skipif(not hasattr(socket, "TCP_USER_TIMEOUT"), reason="only Linux has that timeout")
def test_a_send_that_is_never_acknowledged_has_a_deadline(server):
    with Store(server.new_database(), create=True) as store, store.reading() as connection:
        descriptor = connection.connection.driver_connection.fileno()
        with socket.socket(fileno=os.dup(descriptor)) as link:
            assert 0 < link.getsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT) <= 60_000
