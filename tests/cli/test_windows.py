"""Arguments and streams as Windows has them. Elsewhere, its ways are imitated."""

import codecs
import io
import mimetypes
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from fastapi.testclient import TestClient

from station import files
from station.cli import expansion, main
from station.cli.standard_input import read_line
from station.store import Selection, Store
from station.web.app import archive_app
from tests.store.files import fill
from tests.workspace import station

pytestmark = pytest.mark.system


@pytest.fixture
def home(tmp_path, monkeypatch):
    """The current folder and the user's own, under a shell that expands nothing."""
    monkeypatch.setattr("typer.core.os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr(expansion, "_SHELL_EXPANDS", False)
    for name in ("HOME", "USERPROFILE", "PLACE"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    ("text", "db"), [("~", "~/a.db"), ("~10k L$$7 $PLACE %PLACE%", "$PLACE/a.db"), ("*", "*.db")]
)
def test_text_stays_text_while_a_file_is_expanded(home, text, db):
    with Store(fill(home / "a.db", 1)) as store:
        (run,) = store.runs(Selection())
        assert station("note", run.serial, text, "--author", text, "--db", db).status == 0
        ((note,),) = [each.notes for each in store.runs(Selection())]
    assert (note.text, note.author) == (text, text)


@pytest.mark.parametrize(
    ("given", "due"),
    [
        ("b*.csv", ["b1.csv", "b2.csv", "b[1].csv"]),
        ("b[2-3].csv", ["b2.csv"]),
        ("b[1].csv", ["b[1].csv"]),
        ("old[1]/*.csv", ["old[1]/c.csv"]),
        ("none*.csv", ["none*.csv"]),
        ("~10k$$7.csv", ["~10k$$7.csv"]),
    ],
)
def test_wildcards_give_a_list_of_files(home, given, due):
    (home / "old[1]").mkdir()
    for name in ("b2.csv", "b1.csv", "b[1].csv", "old[1]/c.csv"):
        (home / name).touch()
    assert expansion.expand_paths([Path(given)]) == list(map(Path, due))


def test_commands_take_wildcards_and_overwrite_no_lookalike(home):
    for name in ("b1.csv", "b2.csv"):
        (home / name).write_text("kept")
    assert "b1.csv, b2.csv. Name one file" in station("inspect", "b*.csv").err
    assert "given twice" in station("analyze", "histogram", "b*.csv", "b2.csv").err
    db = fill(home / "a.db", 1)
    assert station("export", "--db", db, "--format", "csv", "--out", "b[1].csv").status == 0
    assert (home / "b1.csv").read_text() == "kept"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_piped_lines_are_read_as_they_come_in_any_encoding(monkeypatch, encoding):
    # In UTF-16, the first byte of Ċ is that of a line's end.
    serials = ["SN-µ1", "SN2" if encoding == "cp1252" else "Ċ2", "quit"]
    theirs, ours = os.pipe()
    encoder = codecs.getincrementalencoder(encoding)()
    with (
        os.fdopen(theirs, encoding="cp1252") as stdin,
        os.fdopen(ours, "wb", buffering=0) as script,
    ):
        monkeypatch.setattr("sys.stdin", stdin)
        for serial in serials:
            script.write(encoder.encode(f"{serial}\r\n"))
            assert read_line().rstrip("\r\n") == serial
        script.close()
        assert read_line() == ""


def test_redirected_output_keeps_every_character(monkeypatch):
    monkeypatch.delenv("PYTHONIOENCODING", raising=False)
    monkeypatch.setattr("sys.stderr", io.TextIOWrapper(file := io.BytesIO(), "cp1252"))
    monkeypatch.setattr("sys.argv", ["station", "results", "--db", "σΩ.db"])
    with pytest.raises(SystemExit):
        main()
    sys.stderr.flush()
    assert "σΩ.db does not exist" in file.getvalue().decode("utf-8")


def test_the_pages_files_have_their_types_whatever_the_registry_says(tmp_path):
    types = {"page.js": "text/javascript", "page.css": "text/css"}
    for name in types:
        mimetypes.add_type("text/plain", Path(name).suffix)
    with Store(fill(tmp_path / "a.db", 1)) as store:
        client = TestClient(archive_app(store, None))
        for name, due in types.items():
            reply = client.get(f"http://127.0.0.1/static/{name}")
            assert reply.headers["content-type"].startswith(due)


def test_a_file_is_written_although_a_scanner_holds_it_for_a_moment(tmp_path, monkeypatch):
    refusals, replace = [PermissionError()] * 2, Path.replace

    def held(source, target):
        if refusals:
            raise refusals.pop()
        return replace(source, target)

    monkeypatch.setattr(files, "_RENAME_WAITS_S", (0, 0))
    monkeypatch.setattr(Path, "replace", held)
    files.write_text(tmp_path / "a.txt", "new")
    assert (tmp_path / "a.txt").read_text() == "new"


def test_an_argument_in_another_encoding_is_not_taken_for_a_damaged_database(tmp_path):
    outcome = station("results", "--db", fill(tmp_path / "a.db", 1), "--serial", "SN\udcb5")
    assert (outcome.status, "is not valid text" in outcome.err) == (2, True)
