"""The ledger must count as `stats` does, whatever the histories and however they arrived."""

from dataclasses import replace

from station.history.ledger import LedgerKeeper
from station.history.standing import by_stage, tally
from station.store import Selection, Store
from tests.quality.ledgers import check_a_growing_database
from tests.quality.made_up import START, run_of


def test_it_counts_as_stats_does_while_runs_and_corrections_arrive(tmp_path):
    with Store(tmp_path / "b.db", create=True) as store:
        keeper = check_a_growing_database(store, store, lambda: None, 52)
        stages = keeper.current().choose(Selection()).stages
        for stage, runs in by_stage(store.outcomes(Selection(virtual=False))).items():
            assert stages[stage].sample().outcomes == tally(runs, runs).firsts


def test_it_follows_a_retest_that_is_not_finished(tmp_path):
    with Store(tmp_path / "b.db", create=True) as store:
        keeper, seen = LedgerKeeper(store), []

        def look():
            count = keeper.current().choose(Selection()).count()
            seen.append((count.final.passed, count.final.failed, count.no_verdict))

        for value in (0.0, 2.0):
            run = run_of("A", value, started_at=START)
            store.begin(replace(run, verdict=None), [])
            look()
            store.save_progress(replace(run, verdict=None))
            look()
            store.finish(run, {})
            look()
    assert seen == [(0, 0, 0), (0, 0, 0), (1, 0, 0), (0, 0, 1), (0, 1, 0), (0, 1, 0)]
