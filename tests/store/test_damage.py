"""Backups, salvage and warnings, for files that are damaged, read-only or on a share."""

import os
import re
import shutil
import sqlite3
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path, PurePosixPath, PureWindowsPath

import pytest

from station.errors import InputError, StationError
from station.handoff import health
from station.runs import Note
from station.store import Selection, Store, backup, damage, shares
from tests.store.files import NOON, PAGE_BYTES, contents, fill, garble_page, sql
from tests.support import ROOT, needs_posix
from tests.workspace import station

pytestmark = pytest.mark.system

NOBODY = 65534


def cut_end(path):
    os.truncate(path, path.stat().st_size - PAGE_BYTES)


DAMAGE = {
    "page": lambda path: garble_page(path, b"a-20SN15PASS"),
    "last page": lambda path: garble_page(path, b"a-39SN23PASS"),
    "json": lambda path: sql(path, "UPDATE runs SET details = '[]' WHERE id = 7"),
    "blob": lambda path: sql(path, "UPDATE traces SET data = x'00' WHERE run = 7"),
    "type": lambda path: sql(path, "UPDATE runs SET duration_s = 'x' WHERE id = 7"),
    "verdict": lambda path: sql(path, "UPDATE runs SET verdict = NULL WHERE id = 7"),
    "lost end": cut_end,
}


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    path = fill(tmp_path_factory.mktemp("sound") / "a.db", 40, hand_off_as="f.toml")
    return path, contents(path)


@pytest.fixture
def path(sound, tmp_path):
    return Path(shutil.copy(sound[0], tmp_path))


@pytest.mark.parametrize("kind", DAMAGE)
@pytest.mark.slow
def test_a_damaged_file_gives_no_backup_but_can_be_salvaged(sound, path, kind):
    DAMAGE[kind](path)
    out = path.with_name("copy.db")
    refused = station("backup", "--db", path, "--out", out)
    assert (refused.status, list(path.parent.glob("copy*"))) == (3, [])
    assert f"backup --salvage --db {path} " in refused.err

    salvaged = station("backup", "--salvage", "--db", path, "--out", out)
    named = set(re.findall(r"Skipped run (\S+) of SN", salvaged.err))
    assert (salvaged.status, 0 < len(named) < 30) == (3, True)
    assert contents(out) == {key: run for key, run in sound[1].items() if key not in named}
    assert sql(out, "SELECT count(*) FROM outbox") == [(40 - len(named),)]


def test_a_damaged_configuration_file_costs_no_run(path):
    sql(path, "UPDATE documents SET text = 'other'")
    out = path.with_name("copy.db")
    assert station("backup", "--db", path, "--out", out).status == 3
    salvaged = station("backup", "--salvage", "--db", path, "--out", out)
    assert ("40 run(s)" in salvaged.out, "limits.toml" in salvaged.err) == (True, True)


def test_a_bad_copy_of_a_sound_file_blames_the_copy(path, monkeypatch):
    def copy_badly(_engine, _name, target):
        cut_end(shutil.copy(path, target))

    monkeypatch.setattr(backup, "copy_database", copy_badly)
    outcome = station("backup", "--db", path, "--out", path.with_name("copy.db"))
    assert (outcome.status, list(path.parent.glob("copy*"))) == (3, [])
    assert "is sound" in outcome.err


def test_a_restored_backup_is_tested_on_with_a_write_ahead_log(path):
    assert station("backup", "--db", path, "--out", out := path.with_name("b.db")).status == 0
    assert sql(out, "PRAGMA journal_mode") == [("delete",)]
    assert sql(fill(out, 1), "PRAGMA journal_mode") == [("wal",)]


def test_a_station_warns_of_damage_and_goes_on_testing(path, workspace):
    sql(path, "UPDATE traces SET data = x'00' WHERE run = 40")
    outcome = workspace.quick().run("SN1", options=["--db", path])
    assert (outcome.status, outcome.err.count("is damaged")) == (0, 1)


@pytest.mark.parametrize("is_small", [True, False])
def test_every_page_is_checked_but_a_large_files_only_later(path, monkeypatch, is_small):
    garble_page(path, b"f.toml")
    monkeypatch.setattr(damage, "_SMALL_FILE_BYTES", 10**9 if is_small else 0)
    with Store(path) as store:
        watch = health.DamageWatch(store)
        watch.start()
        assert bool(watch.problems()) == is_small
        watch.stop()
        if not is_small:
            monkeypatch.setattr(health, "_FULL_CHECK_AFTER_S", 0)
            watch = health.DamageWatch(store)
            watch.start()
            watch._thread.join()
            assert "is damaged" in watch.problems()[0]


@pytest.fixture
def public():
    """A folder that an unprivileged user can reach, which pytest's own are not."""
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o777)
        Path(name, "kept").mkdir()
        yield Path(name)


@contextmanager
def unprivileged(folder, folder_mode=0o555, file_mode=0o444):
    for file in folder.iterdir():
        file.chmod(file_mode)
    folder.chmod(folder_mode)
    if is_root := os.geteuid() == 0:
        os.setresuid(NOBODY, NOBODY, 0)
    try:
        yield
    finally:
        if is_root:
            os.setresuid(0, 0, 0)


@needs_posix
@pytest.mark.parametrize(
    ("kind", "folder_mode", "file_mode"),
    [
        ("current", 0o555, 0o666),
        ("current", 0o777, 0o444),
        ("older", 0o555, 0o444),
        ("in use", 0o555, 0o444),
        ("bare log", 0o555, 0o444),
    ],
)
@pytest.mark.slow
def test_a_read_only_file_is_listed_and_backed_up_untouched(
    path, public, kind, folder_mode, file_mode
):
    if kind == "older":
        path = Path(shutil.copy(ROOT / "tests/released/0.1.0/boards.db", path))
    kept = Path(shutil.copy(path, public / "kept/odd ?#%.db"))
    if kind in ("in use", "bare log"):
        with closing(sqlite3.connect(path, isolation_level=None)) as writer:
            writer.execute("UPDATE runs SET lot = 'only in the log'")
            for ending in ("-wal", "-shm") if kind == "in use" else ("-wal",):
                shutil.copy(f"{path}{ending}", f"{kept}{ending}")
    # This also loads every module, which the other user may have no right to read.
    expected = station("results", "--json", "--db", path).json
    assert station("backup", "--db", path, "--out", path.with_name("b.db")).status == 0
    before = {file: file.read_bytes() for file in kept.parent.iterdir()}
    with unprivileged(kept.parent, folder_mode, file_mode):
        listed = station("results", "--json", "--db", kept)
        backed_up = station("backup", "--db", kept, "--out", public / "b.db")
        with pytest.raises(StationError, match="writable"), Store(kept) as store:
            store.add_note(expected[0]["run_id"], Note(NOON, None, "would be lost"))
        with pytest.raises(StationError, match="read-only"), Store(kept, create=True):
            pass
    assert (listed.err, backed_up.err) == ("", "")
    assert listed.json == expected == station("results", "--json", "--db", public / "b.db").json
    assert {file: file.read_bytes() for file in kept.parent.iterdir()} == before


@needs_posix
def test_a_read_without_locks_is_refused_if_the_file_changed_under_it(path, public):
    kept = Path(shutil.copy(path, public / "kept"))
    with unprivileged(kept.parent):
        store = Store(kept).__enter__()
    next(runs := store.runs(Selection()))
    os.utime(kept, (1, 1))
    with pytest.raises(StationError, match="changed while"):
        list(runs)
    store.__exit__()


LINUX = r"""/dev/sda1 / ext4 rw 0 0
systemd-1 /mnt/test\040data autofs rw 0 0
//nas/test /mnt/test\040data cifs rw 0 0
tmpfs /mnt/test\040data/local tmpfs rw 0 0
nas:/home /home nfs4 rw 0 0
"""
MACOS = """/dev/disk3s1 on / (apfs, sealed, local)
//ann@nas/test on /mnt/test data (smbfs, nodev, mounted by ann)
/dev/disk4 on /mnt/test data/local (hfs)
nas:/home on /home (nfs)
"""


@pytest.mark.parametrize("mounts", [shares.linux_mounts(LINUX), shares.macos_mounts(MACOS)])
def test_the_nearest_mount_says_whether_a_file_is_on_a_share(mounts):
    folders = ["/mnt/test data", "/home/ann", "/mnt/test data/local", "/homework"]
    found = [shares.is_network_mount(PurePosixPath(each, "a.db"), mounts) for each in folders]
    assert found == [True, True, False, False]


def test_a_unc_path_is_a_share_and_a_long_local_path_is_not():
    paths = [r"\\nas\test\a.db", r"\\?\UNC\nas\test\a.db", r"\\?\C:\a.db", r"C:\a.db"]
    assert [shares.is_unc(PureWindowsPath(each)) for each in paths] == [True, True, False, False]


def test_a_share_takes_backups_but_no_testing(path, monkeypatch):
    monkeypatch.setattr(shares, "is_unc", lambda file: file.parent == path.parent.resolve())
    monkeypatch.setattr(shares, "_mounts", lambda: {PurePosixPath(path.parent.resolve()): "cifs"})
    new = path.with_name("new.db")
    with pytest.raises(InputError, match="own disk"), Store(new, create=True):
        pass
    assert not new.exists()
    assert station("backup", "--db", path, "--out", new).status == 0
    assert station("backup", "--salvage", "--db", new, "--out", path.with_name("c.db")).status == 0
