"""A pytest plug-in that keeps the suite quick, by doing once what every test would do again."""

import gc
import shutil
from pathlib import Path

import pytest

from station import children
from station.store import opening
from tests import fork_server

# These have the longest files. Started last, one would leave the other workers idle.
_FIRST = ("learning", "test_docs.py", "web", "test_starters.py", "steps", "sequencer", "cli")
_TESTS = Path(__file__).parent


@pytest.hookimpl(wrapper=True)
def pytest_xdist_auto_num_workers():
    """Add workers, to use the time in which the others wait for a settling or a timeout."""
    return (yield) + 2


def pytest_configure(config):
    # Otherwise xdist starts with the files that have the most tests.
    config.option.loadscopereorder = False


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Keep the garbage collector off the modules and the tests, which last to the end anyway."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.set_threshold(20_000)
        gc.enable()


def pytest_collection_modifyitems(items):
    places = {_TESTS / name: place for place, name in enumerate(_FIRST)}
    items.sort(key=lambda item: places.get(item.path, places.get(item.path.parent, len(places))))


@pytest.fixture(scope="session", autouse=True)
def _forked_benches():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(children, "Popen", fork_server.popen)
        yield


@pytest.fixture(scope="session")
def _empty_database(tmp_path_factory):
    path = tmp_path_factory.mktemp("empty") / "boards.db"
    with opening.open_file(str(path), create=True):
        return path


@pytest.fixture(scope="module", autouse=True)
def _copied_databases(request, _empty_database):
    """Copy a new database in place of migrating one, except in the store's own tests."""
    ensure_schema = opening.ensure_schema

    def copy_first(engine, name, *, create, **options):
        if create and not Path(name).exists():
            shutil.copyfile(_empty_database, name)
        ensure_schema(engine, name, create=create, **options)

    with pytest.MonkeyPatch.context() as patch:
        if request.path.parent != _TESTS / "store":
            patch.setattr(opening, "ensure_schema", copy_first)
        yield
