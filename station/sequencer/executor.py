"""One board after another, from serial number to stored verdict."""

import logging
import platform
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from functools import partial
from time import perf_counter

from drivers import InstrumentError, UnsupportedError
from station import __version__
from station.errors import InputError, StationError
from station.runs import UID, WHOLE_BOARD, Run, Traces, Verdict
from station.sequencer.bench import SiteBench, StepBench
from station.sequencer.board_identity import accept_uid
from station.sequencer.handlers import Handler, Prompter, nobody_answers
from station.sequencer.inspection import OverdriveError
from station.sequencer.judge import record_step, verdict_of
from station.sequencer.plan import Plan, PlannedStep
from station.sequencer.rack import Rack, Site
from station.sequencer.same_board import same_board_warnings
from station.sequencer.stop import Stop
from station.steps.base import Finding, Findings
from station.store import Store

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RunRequest:
    """A board to test, and who is there while it is tested."""

    serial: str
    operator: str | None = None
    lot: str | None = None
    allow_new_serial: bool = False
    on_step: Callable[[str], None] | None = None
    on_prompt: Prompter | None = None


class Executor:
    def __init__(
        self, plan: Plan, rack: Rack, handler: Handler, stop: Stop, *, allow_overdue: bool
    ) -> None:
        self.plan, self.rack, self.stop = plan, rack, stop
        self._handler, self._allow_overdue = handler, allow_overdue
        self._prepared = False

    def bench_for(self, site: Site, prompter: Prompter | None = None) -> SiteBench:
        return SiteBench(self.plan.fixture, self.rack, site, self.stop, prompter or nobody_answers)

    def prepare(self) -> None:
        """Switch off whatever a crash left on, and refuse what the generator cannot do."""
        if problems := self.bench_for(self.rack.sites[0]).actions.make_safe(undo_all=True):
            raise StationError(". ".join(problems))
        generator = self.rack.generator.started()
        for planned in self.plan.steps:
            for waveform in planned.step.stimuli(planned.board):
                try:
                    generator.check(waveform)
                except UnsupportedError as error:
                    raise InputError(
                        f"{self.plan.documents['sequence'].name}: the '{planned.step.name}' step: "
                        f"{error}. Change the step, or use another generator."
                    ) from None
        self._prepared = True

    def change_plan(self, plan: Plan) -> None:
        """Test later boards by another plan for the same bench."""
        self.plan, self._prepared = plan, False

    @contextmanager
    def examining(
        self, site: Site, serial: str | None = None, prompter: Prompter | None = None
    ) -> Iterator[SiteBench]:
        """Yield the bench for work that is no test and stores nothing, then make it safe."""
        bench = self.bench_for(site, prompter)
        try:
            if serial:
                self._handler.load_board(serial, site.number)
            self.prepare()
            try:
                bench.begin()
                yield bench
            except BaseException:
                # A reply may still be on its way, and would answer the next question.
                self.rack.disconnect()
                raise
            finally:
                if problems := bench.end():
                    self._prepared = False
                    raise StationError(". ".join(problems))
        except InstrumentError as error:
            raise StationError(str(error)) from None

    def calibration_overrides(self) -> list[str]:
        """Return the overdue calibrations, or refuse them if they are not allowed."""
        overdue = [
            f"the {role}'s calibration was due on {link.calibration_due}"
            for role, link in self.plan.fixture.links.items()
            if link.calibration_due and link.calibration_due < date.today()  # noqa: DTZ011
        ]
        if overdue and not self._allow_overdue:
            raise StationError(
                f"{'; '.join(overdue)}. Calibrate it and update calibration_due in "
                f"{self.plan.documents['fixture'].name}, or test with --allow-overdue"
            )
        return overdue

    def test(self, request: RunRequest, site: Site, store: Store) -> Run:
        """Test one board, and return its run once that is durably stored."""
        started = perf_counter()
        run = self._new_run(request, site)
        traces: Traces = {}
        bench = self.bench_for(site, request.on_prompt)
        site.daq.identity, overdriven = None, False
        with _naming_the_board(run.serial):
            store.begin(run, self.plan.documents.values())
        try:
            run.overrides = self.calibration_overrides()
            self._handler.load_board(run.serial, site.number)
            if not self._prepared:
                self.prepare()
            bench.begin()
            self._run_steps(bench, request, run, traces, store)
            run.verdict, run.error = verdict_of(run.measurements)
        except (Exception, KeyboardInterrupt) as error:
            run.verdict, run.error = self._explain(error)
            overdriven = isinstance(error, OverdriveError)
            # A reply may still be on its way, and would answer the next question.
            self.rack.disconnect()
        finally:
            problems = bench.end() if self._prepared else []
        # A run that ended early keeps the steps that had been captured. It already has its error.
        with suppress(Exception):
            bench.analysis.finish()
        if overdriven and any(each.channel == WHOLE_BOARD for each in run.failures):
            # A board that refused to change its gain has failed already, and explains the rest.
            run.warnings.append(f"the test was stopped, because {run.error}")
            run.verdict, run.error = Verdict.FAIL, None
        if bench.generator_error:
            run.measurements += bench.generator_error.measurements
        if problems:
            self._prepared = False
            run.verdict = Verdict.ABORTED if run.verdict == Verdict.ABORTED else Verdict.ERROR
            # A generator that is lost during the test is still lost after it.
            cause = [] if run.error is None or run.error in problems[0] else [run.error]
            run.error = ". ".join(cause + problems)
        run.signal_s, run.retries = round(bench.signal_s, 6), bench.links.retries
        run.instruments = self.rack.identities(site)
        with _naming_the_board(run.serial):
            not_changed = same_board_warnings(self.plan.steps, run, traces, store)
            run.warnings = [*not_changed, *run.warnings, *self.plan.warnings]
            run.duration_s = round(perf_counter() - started, 6)
            store.finish(run, traces)
        return run

    def _new_run(self, request: RunRequest, site: Site) -> Run:
        now, plan = datetime.now(UTC), self.plan
        return Run(
            run_id=str(uuid.uuid4()),
            serial=request.serial,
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
        )

    def _run_steps(
        self, bench: SiteBench, request: RunRequest, run: Run, traces: Traces, store: Store
    ) -> None:
        def record(planned: PlannedStep, own_bench: StepBench, found: Findings) -> None:
            findings = dict(zip(planned.limits, own_bench.with_glitches(found), strict=True))
            record_step(run, planned, findings)
            name = planned.step.name
            traces.update({(name, ch): each.trace for ch, each in findings.items() if each.trace})

        for planned in self.plan.steps:
            step, started = planned.step, perf_counter()
            if self.plan.stop_on_failure and run.failures:
                run.warnings.append(f"stopped at the first failure, before the {step.name} step")
                return
            if request.on_step:
                request.on_step(step.name)
            own_bench = StepBench(bench, planned.board)
            try:
                found = step.run(own_bench, planned.limits)
            except BaseException:
                if own_bench.kept:
                    unfinished = [_unfinished(each, planned) for each in own_bench.kept]
                    bench.analysis.add(partial(record, planned, own_bench, unfinished))
                raise
            bench.analysis.add(partial(record, planned, own_bench, found))
            # The wrong board must be noticed before a later step writes anything to it.
            reads_uid = UID in step.text_measurements()
            if self.plan.stop_on_failure or reads_uid or planned is self.plan.steps[-1]:
                bench.analysis.finish()
            run.step_durations_s[step.name] = round(perf_counter() - started, 6)
            if reads_uid:
                accept_uid(run, store, allow_new_serial=request.allow_new_serial)

    def _explain(self, error: BaseException) -> tuple[Verdict, str]:
        if isinstance(error, KeyboardInterrupt):
            return Verdict.ABORTED, self.stop.reason or "interrupted"
        if isinstance(error, InstrumentError | StationError | InputError):
            return Verdict.ERROR, str(error)
        log.debug("unexpected error", exc_info=error)
        return Verdict.ERROR, (
            f"a fault in the software: {type(error).__name__}: {error}. "
            "Run again with --trace, and report it with that file"
        )


def _unfinished(finding: Finding, planned: PlannedStep) -> Finding:
    """Mark what a step had not yet measured, which must not read as the board's failure."""
    absent = (name for name in planned.step.measurement_units() if name not in finding.values)
    return replace(finding, unsettled=dict.fromkeys(absent, "the test ended before it was made"))


@contextmanager
def _naming_the_board(serial: str) -> Iterator[None]:
    try:
        yield
    except StationError as error:
        raise StationError(f"{serial} has no verdict, because {error}") from None
