"""Telling a stream's new samples from its backlog, by when they arrive.

The buffers between a board and the station cannot be asked what they hold. But a backlog drains
faster than the board takes samples. So the last arrival that came faster than the board's clock
allows is where the buffers ran empty, and all that follows it is new.
"""

import numpy as np

from drivers.roles import ArrivalRate
from drivers.transports.base import QUIET_S

# An RC clock may be this much faster than it should be, and not be taken for a backlog.
_FASTEST_CLOCK = 1.1
# The buffers count as empty once nothing has come early for this long, and for this share of the
# time that emptying them took.
_PROOF_S, _PROOF_SHARE = 0.15, 0.25
# A rate that is further off than an RC clock explains is watched for longer than a radio link
# stalls, or a board gathers a batch, before it is believed.
_USUAL_CLOCK_ERROR, _WRONG_RATE_PROOF_S = 0.05, 3.0
DEEPEST_BACKLOG_S = 8.0
"""The longest that draining can take, of samples from before the port was opened."""


class Arrivals:
    """One connection's arrivals. Counts are of the samples since `begin`."""

    def __init__(self, rate_hz: float, now_s: float) -> None:
        self._nominal_hz, self._fastest_hz = rate_hz, _FASTEST_CLOCK * rate_hz
        self._emptied_s = now_s
        self.begin(now_s)

    def begin(self, now_s: float) -> None:
        self._began_s = self._now_s = self._grown_s = now_s
        self._count, self._has_paused = 0, False
        self._history: list[tuple[float, int, float]] = []
        """The time and count of each arrival, and for how long the link had gone unwatched."""
        self._earliest: int | None = None

    def note(self, now_s: float, count: int) -> None:
        unwatched_s, self._now_s = now_s - self._now_s, now_s
        has_grown, self._count = count > self._count, count
        if not has_grown:
            return
        before_s, self._grown_s = self._grown_s, now_s
        # What comes at first may have waited in an adapter, and proves nothing.
        if now_s < self._began_s + QUIET_S:
            return
        self._history.append((now_s, count, unwatched_s))
        is_pause = now_s - before_s > _FASTEST_CLOCK / self._nominal_hz + QUIET_S
        is_first_pause = is_pause and not self._has_paused
        self._has_paused |= is_pause
        if self._earliest is not None:
            then_s, then_count, _ = self._history[self._earliest]
            # A board that sends batches was already filling the next while the last was sent.
            is_old_batch = is_first_pause and before_s < then_s + _PROOF_S
            if count - then_count <= (now_s - then_s) * self._fastest_hz and not is_old_batch:
                return
        self._earliest = len(self._history) - 1
        is_too_many = count > (now_s - self._emptied_s) * self._fastest_hz
        if is_too_many and now_s > self._history[0][0] + DEEPEST_BACKLOG_S:
            # No backlog explains this, so the board is faster than the fixture says.
            then_s, then_count, _ = self._history[(len(self._history) - 1) // 2]
            rate_hz = (count - then_count) / (now_s - then_s)
            self._fastest_hz = max(self._fastest_hz, _FASTEST_CLOCK * rate_hz)

    @property
    def new_samples(self) -> int:
        """How many of the latest samples are proved to have been taken since `begin`."""
        if self._earliest is None:
            return 0
        then_s, then_count, _ = self._history[self._earliest]
        proof_s = max(_PROOF_S, _PROOF_SHARE * min(then_s - self._began_s, DEEPEST_BACKLOG_S))
        return self._count - then_count if self._now_s >= then_s + proof_s else 0

    def end(self) -> None:
        """Note that the buffers are empty."""
        self._emptied_s = self._now_s

    def rate(self) -> ArrivalRate | None:
        """Return the rate at which the new samples came, or None if it is too soon to say."""
        times_s, counts, unwatched_s = np.transpose(self._history[self._earliest :])
        if len(times_s) < 3:
            return None
        times_s -= times_s[0]
        interval_s, offset_s = np.polyfit(counts, times_s, 1)
        scatter_s = np.ptp(times_s - (interval_s * counts + offset_s))
        share = (scatter_s + unwatched_s.max() + QUIET_S) / times_s[-1]
        rate = ArrivalRate(float(1 / interval_s), float(share / interval_s))
        is_odd = rate.is_off(self._nominal_hz, _USUAL_CLOCK_ERROR)
        return None if is_odd and times_s[-1] < _WRONG_RATE_PROOF_S else rate
