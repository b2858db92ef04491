"""Shifts that Hypothesis makes up."""

import tempfile
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

from hypothesis import HealthCheck, Phase, assume, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from tests.shipping.line import FAILED, FAULTS, STAGES
from tests.shipping.shift import Shift

SERIALS = ("A", "B", "C", "D")
serials = st.sampled_from(SERIALS)
faults = st.sampled_from([(), (), *((each,) for each in FAULTS), tuple(FAULTS)])
orders = st.integers(0, max(each.sine_is_over for each in STAGES.values()))


class Operator(RuleBasedStateMachine):
    def __init__(self, front_end, done=None, **options):
        super().__init__()
        self._done = Counter() if done is None else done
        self._front_end, self._options, self._stack = front_end, options, ExitStack()

    def teardown(self):
        self._stack.close()

    @initialize(
        faults=st.fixed_dictionaries(dict.fromkeys(SERIALS, faults)),
        sites=st.sampled_from([1, 3]),
        has_uid=st.booleans(),
        lot=st.integers(0, 10**6),
        stage=st.sampled_from(list(STAGES)),
        limits=st.sampled_from(list(FAILED)),
    )
    def begin(self, faults, sites, has_uid, lot, stage, limits):
        # Hypothesis starts with the plainest shift, which would only use up time.
        assume(lot)
        # Windows cannot remove a folder while the children of a killed station still end in it.
        temporary = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        folder = Path(self._stack.enter_context(temporary))
        shift = Shift(folder, self._front_end, faults, sites, has_uid, lot, **self._options)
        self._done["shifts"] += 1
        self.shift = self._stack.enter_context(shift)
        # Most faults need a board that has something to lose.
        shift.change_test(stage, limits)
        shift.test(*SERIALS[:sites])

    @rule(stage=st.sampled_from(list(STAGES)))
    def change_stage_and_retest(self, stage):
        self.shift.change_test(stage, self.shift.limits)
        self.retest(stop=None, at=0, confirms=True)

    @rule(limits=st.sampled_from(list(FAILED)), stage=st.none() | st.sampled_from(list(STAGES)))
    def change_files(self, limits, stage):
        self.shift.change_test(stage or self.shift.stage, limits)

    @rule(stop=st.sampled_from([None, "abort_at", "kill_at"]), at=orders, confirms=st.booleans())
    def retest(self, stop, at, confirms):
        sites = range(1, 1 + self.shift.line.sites)
        self._scan([self.shift.in_site.get(site) for site in sites], stop, at, confirms)

    @rule(
        boards=st.permutations(SERIALS),
        hands=st.lists(st.sampled_from(["forget", "swap", "skip"]), min_size=3, max_size=3),
        stop=st.sampled_from([None, None, None, "abort_at", "kill_at"]),
        at=orders,
        confirms=st.booleans(),
    )
    def next_boards(self, boards, hands, stop, at, confirms):
        shift = self.shift
        hands = hands[: shift.line.sites]
        scans = [
            None if hand == "skip" else each for each, hand in zip(boards, hands, strict=False)
        ]
        # Until none is left, since a board that is put in may come out of a forgotten site.
        for _ in scans:
            for site, (serial, hand) in enumerate(zip(scans, hands, strict=True), 1):
                forgets = hand == "forget" and self._may_forget(site, stop)
                if serial and not forgets and shift.in_site.get(site) != serial:
                    shift.put(serial, site)
        self._scan(scans, stop, at, confirms)

    @rule(serial=serials)
    def repair(self, serial):
        if self.shift.boards[serial].duties.owed:
            self.shift.repair(serial)

    @rule(serial=serials)
    def finish(self, serial):
        self.shift.finish(serial)

    def _may_forget(self, site, stop):
        """Leave out what no station could know, which `test_what_the_station_cannot_know` shows."""
        shift = self.shift
        is_changed_unseen = stop and STAGES[shift.stage].calibrates and not shift.line.has_uid
        return shift.could_notice_board_left_in(site) and not is_changed_unseen

    def _scan(self, scans, stop, at, confirms):
        shift = self.shift
        if not any(scans):
            return
        if any(each and shift.in_site[site] != each for site, each in enumerate(scans, 1)):
            self._done[f"forgotten swaps with {'a' if shift.line.has_uid else 'no'} uid"] += 1
        stops = {stop: at % (STAGES[shift.stage].sine_is_over + 1)} if stop else {}
        shift.scan(*scans, confirms=confirms, **stops)
        self._done[stop or "whole tests"] += 1


def work_shifts(front_end, shifts, steps, number=0, **options):
    """The same `number` gives every front end the same shifts."""
    chosen = settings(
        max_examples=shifts,
        stateful_step_count=steps,
        # Shrinking takes minutes, and a shift prints its own short story.
        phases=[Phase.generate],
        deadline=None,
        database=None,
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(seed(number)(lambda: Operator(front_end, **options)), settings=chosen)
