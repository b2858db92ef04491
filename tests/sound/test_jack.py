"""A board model behind a sound card, through real PortAudio on a JACK server with no hardware."""

import json
import os
import signal
import subprocess
from contextlib import contextmanager
from time import monotonic, sleep
from unittest import mock

import pytest

from tests.sound.jack_bench import FIXTURE_TEXT, jack_bench
from tests.support import needs_posix
from tests.workspace import CHECK, FIXTURE, RUN

pytestmark = needs_posix

LEARN = ("learn", "--fixture", FIXTURE, "--out", "out")
LEARNED = ("out/sequences/production.toml", "--fixture", FIXTURE)
TONE = {"test": "sine", "frequency_hz": 1000, "amplitude_vpp": 2.0, "samples": 1024}
SINAD_LIMIT = "[sine]\nsinad_db = { low = 60 }\n"
# On a busy computer JACK itself may be late, and an operator would then try again.
GAP, TRIES = "so the signal had a gap", 3


@pytest.fixture(scope="module")
def bench():
    with mock.patch.dict(os.environ), jack_bench() as running:
        yield running


@pytest.fixture
def cards(workspace, bench):
    workspace.write(FIXTURE, FIXTURE_TEXT)
    return workspace


@contextmanager
def operating(workspace, bench, *command):
    """Yield a function that puts a board in, scans it, and returns its run."""

    def test(board):
        for _ in range(TRIES):
            bench.put_in(board)
            print(board.split()[0], file=process.stdin, flush=True)
            run = json.loads(process.stdout.readline())
            assert bench.is_silent()
            if GAP not in (run["error"] or ""):
                break
        return run

    with workspace.start(*command, "--json", stdin=subprocess.PIPE) as process:
        yield test
        process.communicate()


@pytest.mark.slow
def test_a_test_is_learned_and_then_passes_good_boards_and_fails_bad_ones(cards, bench):
    with operating(cards, bench, *LEARN) as test:
        assert [test(f"G{number}")["verdict"] for number in range(5)] == ["PASS"] * 5
    assert "a sound card passes no DC" in cards.read("out/learning.html")
    with operating(cards, bench, "run", *LEARNED) as test:
        good, *bad = map(test, ["N1", "B1 filter", "B2 inverted"])
    assert [run["verdict"] for run in (good, *bad)] == ["PASS", "FAIL", "FAIL"]
    assert "corner low" in bad[0]["causes"]["right"]
    assert "polarity" in bad[1]["causes"]["right"]


def test_check_proves_the_bench(cards, bench):
    cards.steps(TONE | {"settle_s": 0.05}, limits=SINAD_LIMIT)
    bench.put_in("G0")
    outcomes = (cards.station(*CHECK) for _ in range(TRIES))
    outcome = next(each for each in outcomes if GAP not in each.err)
    assert (outcome.status, "at 100% of what was sent" in outcome.out) == (0, True)


def wait_for(condition):
    deadline_s = monotonic() + 30
    while not condition():
        assert monotonic() < deadline_s
        sleep(0.02)


@pytest.mark.slow
def test_the_output_falls_silent_after_an_underrun_a_ctrl_c_and_a_kill(cards, bench):
    cards.steps(TONE | {"settle_s": 1.0}, limits=SINAD_LIMIT)

    def start():
        return cards.start(*RUN, "--json", stdin=subprocess.PIPE, start_new_session=True)

    def scan_and_hear(process):
        print("A", file=process.stdin, flush=True)
        wait_for(lambda: bench.peak_v() > 0.99)

    with start() as process:
        scan_and_hear(process)
        bench.stall()
        run = json.loads(process.stdout.readline())
        assert (run["verdict"], GAP in run["error"]) == ("ERROR", True)
        assert bench.is_silent()
        scan_and_hear(process)
        os.killpg(process.pid, signal.SIGINT)
        assert json.loads(process.stdout.readline())["verdict"] == "ABORTED"
        assert bench.is_silent()
    with start() as process:
        scan_and_hear(process)
        process.kill()
        wait_for(bench.has_no_station)
        assert bench.is_silent()
