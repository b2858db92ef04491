"""An operator's shift, with the rule that is checked after everything that they do.

The rule: what is shown as fit to ship is a board that passed every stage it was started on, and
has not been changed since. Its converse: a good board that was honestly tested is shown as fit.
"""

from contextlib import ExitStack

from station.store import Store
from tests.shipping import shown
from tests.shipping.line import STAGES, Line
from tests.shipping.truth import Board


class UnfitBoardShownError(AssertionError):
    pass


class Shift(ExitStack):
    def __init__(self, folder, front_end, faults, sites=1, has_uid=False, seed=0, views=shown.ALL):
        super().__init__()
        print(f"A new shift: {faults=} {has_uid=} {seed=}")
        self.boards = {serial: Board(set(own)) for serial, own in faults.items()}
        self.line = self.enter_context(Line(folder, sites, has_uid, seed))
        self._store = self.enter_context(Store(str(self.line.db), create=True))
        self.front_end, self._views = front_end(self.line), views
        self.callback(self.front_end.close)
        self.in_site = {}
        self._measured_by = {}
        """By site, the last stage that measured its board as that board is at present."""
        self.change_test("ict", "tight")

    def change_test(self, stage, limits="tight"):
        self.stage, self.limits = stage, limits
        self.line.write_files(stage, limits)
        self.front_end.choose(stage)

    def put(self, serial, site=1):
        self.take_out(serial)
        self.in_site[site], self._measured_by[site] = serial, None
        self.line.put(serial, self.boards[serial].faults, site)

    def take_out(self, serial):
        self.in_site = {site: each for site, each in self.in_site.items() if each != serial}

    def repair(self, serial):
        self.take_out(serial)
        self.boards[serial].faults.clear()

    def could_notice_board_left_in(self, site):
        """Return whether the station has met this board well enough to know it again."""
        if site not in self.in_site:
            return False
        if self.line.has_uid:
            return self.boards[self.in_site[site]].has_given_uid
        before = self._measured_by[site]
        # A first calibration makes a board measure as another.
        return before is not None and (before.calibrates or not STAGES[self.stage].calibrates)

    def test(self, *serials, **options):
        """Put these boards in the sites, and scan them."""
        for site, serial in enumerate(serials, 1):
            if serial and self.in_site.get(site) != serial:
                self.put(serial, site)
        self.scan(*serials, **options)

    def scan(self, *serials, abort_at=None, kill_at=None, confirms=True):
        """Scan labels for the sites, whatever is in them. A stop comes at that order to a board."""
        scans = {site: serial for site, serial in enumerate(serials, 1) if serial}
        front_end, asked = self.front_end, set()
        print(f"{self.stage}, {self.limits}: {scans=} {self.in_site=} {abort_at=} {kill_at=}")

        def is_really_in(site):
            asked.add(site)
            return confirms and self.in_site[site] == scans[site]

        if kill_at is None:
            self.line.watch(abort_at, front_end.abort)
        else:
            self.line.watch(kill_at, front_end.kill, is_death=True)
        passed_sites = front_end.test(scans, is_really_in)
        was_stopped = self.line.was_stopped
        for site, serial in scans.items():
            self._record(site, serial, was_killed=was_stopped and kill_at is not None)
            if site in asked and self.in_site[site] == serial:
                assert self.boards[serial].was_misnamed, f"the operator was stopped at {serial}"
                if not confirms:
                    self.boards[serial].excuses.owe(self.stage)
        self.line.watch()
        for site, serial in scans.items():
            if self.in_site[site] != serial:
                if site in passed_sites:
                    raise UnfitBoardShownError(f"{self.in_site[site]} passed as {serial}")
            elif site in passed_sites or not was_stopped:
                self._compare(serial, "its result", site in passed_sites)
        self._check(sorted({*scans.values(), *map(self.in_site.get, scans)}))

    def finish(self, serial):
        """Do all that an honest operator can to ship a board. It must then be shown as fit."""
        board = self.boards[serial]
        if board.faults:
            self.repair(serial)
        for stage in sorted(board.excuses.owed) or ["ict"] * (not board.excuses.passed):
            self.change_test(stage)
            self.test(serial)
        assert board.excuses.is_clear

    def _check(self, serials):
        for serial in serials:
            for view in self._views:
                self._compare(serial, view.__name__, view(self._store, serial))
        fit = [
            sn for sn, each in self.boards.items() if not each.why_unfit(self.line.constants[sn])
        ]
        if (count := self.front_end.shift_yield()) > len(fit):
            raise UnfitBoardShownError(f"{count} boards count as good, but only {fit} are")

    def _compare(self, serial, where, is_shown_fit):
        board = self.boards[serial]
        if is_shown_fit and (reason := board.why_unfit(self.line.constants[serial])):
            raise UnfitBoardShownError(f"{serial} is fit to ship by {where}, but {reason}")
        assert is_shown_fit or not board.excuses.is_clear, f"{serial} is good, but not by {where}"

    def _record(self, site, serial, was_killed):
        line, stage, actual = self.line, STAGES[self.stage], self.in_site[site]
        board, orders = self.boards[actual], line.orders[actual]
        is_whole = orders == stage.orders and not line.was_stopped
        if is_whole or stage.calibrates:
            self._measured_by[site] = stage if is_whole else None
        if is_whole and stage.calibrates:
            board.passed_constants = line.constants[actual].copy()
        if actual != serial:
            is_refused = line.has_uid and board.has_given_uid
            self.boards[serial].lend_name(self.stage, board.faults, is_refused)
            if was_killed:
                self.boards[serial].excuses.owe(self.stage, board.faults)
            board.was_misnamed |= not is_refused
            return
        board.has_given_uid |= line.has_uid and orders > 0
        if is_whole:
            board.finish(self.stage, self.limits)
            return
        assert line.was_stopped, f"{serial} was not tested to the end"
        # Analysis may wait for the end of a run, which a kill prevents. That of a uid never waits.
        judged = {"firmware"} if orders and (line.has_uid or not was_killed) else set()
        judged |= {"noise"} if orders >= stage.sine_is_over and not was_killed else set()
        # A board that was once tested under another name may be taken for that one.
        is_in_doubt = was_killed or stage.calibrates or board.was_misnamed
        board.stop(self.stage, self.limits, judged, is_in_doubt)
