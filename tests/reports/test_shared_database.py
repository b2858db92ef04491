import pytest

from tests.postgres import Server
from tests.quality.made_up import lot_with_onset, run_of, store_runs
from tests.workspace import station


@pytest.mark.slow
def test_postgresql_gives_what_sqlite_does(tmp_path):
    local = store_runs(tmp_path / "b.db", [*lot_with_onset(), run_of("0051", 0.0, lot="L7")])

    def outputs(db):
        station("export", "--db", db, "--format", "stdf", "--out", tmp_path / "out")
        exported = (tmp_path / "out").read_bytes()
        (tmp_path / "out").unlink()
        return exported, station("stats", "--db", db, "--lot", "L7", "--json").json[0]

    with Server() as server:
        url = server.new_database()
        assert station("sync", "--db", local, "--to", url).status == 0
        assert outputs(url) == outputs(local)
