"""One board's way through the steps of a plan, on its own site."""

import logging
import platform
import uuid
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from time import perf_counter
from typing import Protocol

from drivers import InstrumentError
from station import __version__
from station.advice import only_advice
from station.bench.handlers import Prompter
from station.bench.inspection import LateSignalError, WrongRateError
from station.bench.lockstep import Turn
from station.bench.rack import Site
from station.bench.site_bench import SiteBench
from station.bench.step_bench import StepBench
from station.bench.stimulus import LostReadbackError, UnprovenError
from station.doubts import Doubt, joined, message_of
from station.errors import InputError, StationError, plugin_fault
from station.runs import UID, Run, Traces, Verdict
from station.sequencer.board_identity import accept_uid
from station.sequencer.judge import record_step, record_wrong_rate, verdict_of
from station.sequencer.plan import Plan, PlannedStep
from station.sequencer.same_board import PreviousBoard
from station.steps.base import Finding, Findings, PureCall
from station.store import Store

log = logging.getLogger(__name__)


class Keeper(Protocol):
    def collecting(
        self, run: Run, planned: PlannedStep, bench: SiteBench
    ) -> AbstractContextManager[None]:
        """Collect the captures of one step."""


@dataclass(frozen=True)
class RunRequest:
    """Who is there while some boards are tested, and what goes on their records."""

    operator: str | None = None
    lot: str | None = None
    allow_new_serial: bool = False
    on_step: Callable[[str], None] | None = None
    on_prompt: Prompter | None = None
    keeper: Keeper | None = None


class BoardRun:
    """Makes one `run`. Nothing here reaches another site's serial number, samples or record."""

    def __init__(
        self, plan: Plan, request: RunRequest, serial: str, site: Site, bench: SiteBench
    ) -> None:
        self._plan, self._request, self.site, self.bench = plan, request, site, bench
        bench.inspector.defer = bench.analysis.add
        now = datetime.now(UTC)
        self.run = Run(
            run_id=str(uuid.uuid4()),
            serial=str(serial),
            verdict=None,
            started_at=now.replace(microsecond=now.microsecond // 1000 * 1000),
            purpose=plan.purpose,
            operator=request.operator,
            lot=request.lot,
            station=plan.fixture.station or platform.node(),
            software=f"adc-station {__version__}",
            virtual=plan.fixture.virtual is not None,
            documents={role: file.sha256 for role, file in plan.documents.items()},
            product=plan.sequence.product,
            revision=plan.sequence.revision,
            stage=plan.sequence.stage,
            site=site.number,
            key_figures=plan.key_figures,
        )
        self.traces: Traces = {}
        self.fault: BaseException | None = None
        """What ended the test early."""
        self._previous: PreviousBoard | None = None
        self._unjudged = list(plan.steps)
        self._commanding: PlannedStep | None = None
        """The last step that sent a command or a prompt, and so cannot be begun again."""

    def run_steps(self, store: Store) -> None:
        self._previous = PreviousBoard(self._plan, self.run, store)
        self.bench.analysis.add(self._previous.recall)
        try:
            self._run_remaining_steps(store)
        except LateSignalError:
            # The bench may be slow, or the board may have a wrong part. With time to settle, the
            # steps can show such a part, and the run fails. If they show none, the error stands.
            with suppress(LateSignalError):
                self.bench.analysis.finish()
            if not self.run.failures and all(self._commanding is not s for s in self._unjudged):
                self.bench.become_patient()
                with suppress(StationError):
                    self._run_remaining_steps(store)
            raise

    def _run_remaining_steps(self, store: Store) -> None:
        plan, run, bench = self._plan, self.run, self.bench
        on_step = self._request.on_step or (lambda _name: None)
        for planned in self._unjudged.copy():
            step = planned.step
            if plan.stop_on_failure and run.failures:
                run.warnings.append(f"stopped at the first failure, before the {step.name} step")
                return
            bench.together(Turn.NEXT_STEP, step.name, partial(on_step, step.name))
            started = perf_counter()
            bench.links.retrying(partial(self._run_step, planned, store), LostReadbackError)
            # The wrong board must be noticed before a later step writes anything to it.
            reads_uid = UID in step.text_measurements()
            is_awaited = plan.stop_on_failure or plan.times_each_step or reads_uid
            if is_awaited or planned is plan.steps[-1]:
                bench.analysis.finish()
            run.step_durations_s[step.name] = round(perf_counter() - started, 6)
            if reads_uid:
                # In the order of the sites, so that chance does not decide which board is refused.
                bench.together(Turn.COMMAND, (UID, run.site), partial(self._accept_uid, store))
        bench.links.check_late_errors()

    def _run_step(self, planned: PlannedStep, store: Store) -> None:
        bench, own_bench = self.bench, StepBench(self.bench, planned.board)
        # A first try may have ended in a mode, or with one input connected.
        bench.end_step()
        keeper = self._request.keeper
        collecting = keeper.collecting(self.run, planned, bench) if keeper else nullcontext()
        mode = bench.in_mode(planned.mode) if planned.mode else nullcontext()
        try:
            with collecting, bench.stimulus.batching_readback(), mode:
                found = planned.step.run(own_bench, planned.limits)
        except BaseException:
            if own_bench.kept:
                unfinished = [_unfinished(each, planned) for each in own_bench.kept]
                with suppress(Exception):
                    bench.analysis.finish()
                self._record(planned, own_bench, unfinished)
            raise
        finally:
            if own_bench.has_commanded:
                self._commanding = planned
        if isinstance(found, PureCall):
            found = bench.analysis.begin_apart(found)
        bench.analysis.add(partial(self._judge, planned, own_bench, found, store))

    def _judge(
        self, planned: PlannedStep, own_bench: StepBench, found: Findings, store: Store
    ) -> None:
        self._record(planned, own_bench, found)
        self._unjudged = [each for each in self._unjudged if each is not planned]
        if any(each.step == planned.step.name for each in self.run.failures):
            with only_advice("saving the failures early", self.run.warnings.append):
                store.save_progress(self.run)

    def conclude(self, unsafe: list[str], stop_reason: str | None) -> None:
        """Give the run its verdict. `unsafe` is what could not be switched off after it."""
        run, bench = self.run, self.bench
        if isinstance(self.fault, WrongRateError):
            record_wrong_rate(run, self.fault.error_pct)
        if self.fault is None:
            run.verdict, run.error = verdict_of(run.measurements)
        else:
            try:
                # It keeps the steps that had been captured.
                bench.analysis.finish()
            except Exception as error:
                # A flaw in an earlier capture explains whatever went wrong after it.
                is_explained = isinstance(self.fault, UnprovenError | KeyboardInterrupt)
                if isinstance(error, StationError) and not is_explained:
                    self.fault = error
            run.verdict, run.error = _explain(self.fault, stop_reason)
        if run.verdict == Verdict.ERROR and run.failures and run.caveat != "wrong-board":
            # The board is bad whatever came after, and its fault may well be what stopped the test.
            run.warnings.append(f"the test was stopped, because {run.error}")
            run.verdict, run.error = Verdict.FAIL, None
        if self._previous:
            run.warnings[:0] = self._previous.warnings(self.traces)
        if bench.links.may_be_another_board:
            run.warnings.append(
                "the board was reconnected during the test, and no uid shows that it is the same "
                "one. If it was exchanged, test both boards again"
            )
        if bench.generator_error:
            run.measurements += bench.generator_error.measurements
        if unsafe:
            run.verdict = Verdict.ABORTED if run.verdict == Verdict.ABORTED else Verdict.ERROR
            # A generator that is lost during the test is still lost after it.
            cause = [] if run.error is None or run.error in unsafe[0] else [run.error]
            run.error = joined(cause + unsafe)
        is_condemned = run.purpose == "production" and run.failures
        if bench.may_have_changed_board and run.verdict != Verdict.PASS and not is_condemned:
            words = "the test may have changed the board, so an earlier PASS no longer stands"
            run.warnings.append(Doubt(words, "changed-board"))
        run.signal_s, run.retries = round(bench.signal_s, 6), bench.links.retries

    def _accept_uid(self, store: Store) -> None:
        is_allowed = self._request.allow_new_serial
        accept_uid(self.run, store, self.bench.serials_by_uid, allow_new_serial=is_allowed)

    def _record(self, planned: PlannedStep, own_bench: StepBench, found: Findings) -> None:
        findings = dict(zip(planned.limits, own_bench.with_glitches(found), strict=True))
        record_step(self.run, planned, findings)
        name = planned.step.name
        self.traces |= {(name, ch): each.trace for ch, each in findings.items() if each.trace}


def _explain(error: BaseException, stop_reason: str | None) -> tuple[Verdict, str]:
    if isinstance(error, KeyboardInterrupt):
        return Verdict.ABORTED, stop_reason or "interrupted"
    if isinstance(error, InstrumentError | StationError | InputError):
        return Verdict.ERROR, message_of(error)
    log.debug("unexpected error", exc_info=error)
    return Verdict.ERROR, plugin_fault(error) or (
        f"a fault in the software: {type(error).__name__}: {error}. "
        "Run again with --trace, and report it with that file"
    )


def _unfinished(finding: Finding, planned: PlannedStep) -> Finding:
    """Mark what a step had not yet measured, which must not read as the board's failure."""
    absent = (name for name in planned.step.measured_quantities() if name not in finding.values)
    return replace(finding, unsettled=dict.fromkeys(absent, "the test ended before it was made"))
