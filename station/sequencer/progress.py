"""Tell a front end how far a long step has come, while it waits for its samples."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter

from station.sequencer.plan import Plan

# A shorter step is over before anyone wonders whether the station has hung.
_LONG_S = 2.0
_TICK_S = 1.0


@contextmanager
def showing_progress(
    plan: Plan, show: Callable[[str, str], None]
) -> Iterator[Callable[[str], None]]:
    """Yield an `on_step`, which has `show` called with the step and words such as "3 of 8 s".

    A name that is no step's, such as an empty one, stops the count.
    """
    expected_s = {each.step.name: each.step.expected_s(each.board) for each in plan.steps}
    showing, step_ended = threading.Lock(), threading.Event()

    def count(name: str, ended: threading.Event) -> None:
        began_s = perf_counter()
        while not ended.wait(_TICK_S):
            taken_s = perf_counter() - began_s
            with showing:
                if not ended.is_set():
                    show(name, f"{taken_s:.0f} of {max(expected_s[name], taken_s):.0f} s")

    def on_step(name: str) -> None:
        nonlocal step_ended
        with showing:
            step_ended.set()
            show(name, "")
        if expected_s.get(name, 0) >= _LONG_S:
            step_ended = threading.Event()
            threading.Thread(target=count, args=(name, step_ended), name="progress").start()

    try:
        yield on_step
    finally:
        with showing:
            step_ended.set()
