"""What has truly happened to a board. Nothing here asks the station.

Some facts leave a station free: a board that was stopped before it was measured may be held or
not. So there are two accounts, of what makes a board unfit, and of what would excuse holding it.
"""

from dataclasses import dataclass, field

from tests.shipping.line import FAILED, JUDGED, STAGES


@dataclass
class Account:
    passed: set = field(default_factory=set)
    owed: dict = field(default_factory=dict)
    """The stages that are still to be passed, each with the faults that the pass must look at."""

    def start(self, stage):
        if stage not in self.passed:
            self.owe(stage)

    def owe(self, stage, faults=()):
        self.owed.setdefault(stage, set()).update(faults)

    def credit(self, stage, judged):
        self.passed.add(stage)
        if left := self.owed.pop(stage, set()) - judged:
            self.owe(stage, left)

    @property
    def is_clear(self):
        return bool(self.passed) and not self.owed


@dataclass
class Board:
    faults: set
    duties: Account = field(default_factory=Account)
    excuses: Account = field(default_factory=Account)
    passed_constants: dict = field(default_factory=dict)
    has_given_uid: bool = False
    was_misnamed: bool = False

    def why_unfit(self, constants):
        if not self.duties.is_clear:
            return f"it owes {self.duties.owed or 'a pass'}"
        return "it was changed since it passed" if constants != self.passed_constants else None

    def finish(self, stage, limits):
        """Record a whole test under its own serial number."""
        failed = self.faults & FAILED[limits]
        for account, key in ((self.duties, _same_test(stage)), (self.excuses, stage)):
            if failed:
                account.owe(key, failed)
            else:
                account.credit(key, JUDGED[limits])

    def stop(self, stage, limits, judged, is_in_doubt):
        """Record a test that ended when it had `judged` some of what can be wrong."""
        failed = self.faults & FAILED[limits]
        self.duties.start(_same_test(stage))
        self.excuses.start(stage)
        if failed & judged:
            self.duties.owe(_same_test(stage), failed & judged)
        if failed or is_in_doubt:
            self.excuses.owe(stage, failed)

    def lend_name(self, stage, other_faults, is_refused):
        """Record that its serial number was scanned while another board was in the site."""
        if is_refused:
            self.excuses.start(stage)
        else:
            self.duties.start(_same_test(stage))
            self.excuses.owe(stage, other_faults)


def _same_test(stage):
    """A sequence may have been given its product's name since."""
    return STAGES[stage].product or "DAQ", STAGES[stage].name
