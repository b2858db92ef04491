"""One board after another, from serial number to stored verdict."""

import logging
import platform
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, date, datetime
from functools import partial
from time import perf_counter

from drivers import InstrumentError, UnsupportedError
from station import __version__
from station.errors import InputError, StationError
from station.runs import Run, Traces, Verdict
from station.sequencer.bench import BoardBench
from station.sequencer.judge import record_step, verdict_of
from station.sequencer.plan import Plan, PlannedStep
from station.sequencer.rack import Rack
from station.sequencer.stop import Stop
from station.sim import VirtualBench
from station.steps.base import Findings
from station.store import Store

log = logging.getLogger(__name__)


class Station:
    """Use as a context manager, which claims the instruments and releases them."""

    def __init__(self, plan: Plan, stop: Stop, *, allow_overdue: bool = False) -> None:
        self.plan, self.stop, self._allow_overdue = plan, stop, allow_overdue
        self._virtual: VirtualBench | None = None
        self._prepared = False

    def __enter__(self) -> "Station":
        fixture = self.plan.fixture
        with ExitStack() as stack:
            addresses = {role: link.address or "" for role, link in fixture.links.items()}
            if fixture.virtual:
                options = fixture.virtual.options(len(fixture.board.channels))
                self._virtual = stack.enter_context(VirtualBench(options))
                served = self._virtual.addresses | {"board": self._virtual.addresses["daq"]}
                addresses = {role: served[role.split()[0]] for role in addresses}
            self.rack = Rack(fixture, addresses)
            if not fixture.virtual:
                stack.enter_context(self.rack.claim())
            stack.callback(self.rack.disconnect)
            try:
                self.prepare()
            except (InstrumentError, StationError):
                # The first board tries again, and its run records what is wrong.
                self.rack.disconnect()
            self.calibration_overrides()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_exception: object) -> None:
        self._stack.close()

    def prepare(self) -> None:
        """Switch off whatever a crash left on, and refuse what the generator cannot do."""
        if problems := BoardBench(self.plan.fixture, self.rack, self.stop).make_safe(undo_all=True):
            raise StationError(". ".join(problems))
        generator = self.rack.generator
        for planned in self.plan.steps:
            for waveform in planned.step.stimuli(self.plan.fixture.board):
                try:
                    generator.check(waveform)
                except UnsupportedError as error:
                    raise InputError(
                        f"{self.plan.documents['sequence'].name}: the '{planned.step.name}' step: "
                        f"{error}. Change the step, or use another generator."
                    ) from None
        self._prepared = True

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

    def test(
        self,
        serial: str,
        store: Store,
        *,
        operator: str | None = None,
        lot: str | None = None,
        on_step: Callable[[str], None] = lambda _name: None,
    ) -> Run:
        """Test one board, and return its run once that is durably stored."""
        started = perf_counter()
        run = self._new_run(serial, operator, lot)
        traces: Traces = {}
        bench = BoardBench(self.plan.fixture, self.rack, self.stop)
        with _unrecorded(serial):
            store.begin(run, self.plan.documents.values())
        try:
            run.overrides = self.calibration_overrides()
            self.load_board(serial)
            if not self._prepared:
                self.prepare()
            bench.connect()
            self._run_steps(bench, run, traces, on_step)
            run.verdict, run.error = verdict_of(run.measurements)
        except (Exception, KeyboardInterrupt) as error:
            run.verdict, run.error = self._explain(error)
            # A reply may still be on its way, and would answer the next question.
            self.rack.disconnect()
        finally:
            problems = bench.make_safe() if self._prepared else []
        # A run that ended early keeps the steps that had been captured. It already has its error.
        with suppress(Exception):
            bench.analysis.finish()
        if problems:
            self._prepared = False
            run.verdict = Verdict.ABORTED if run.verdict == Verdict.ABORTED else Verdict.ERROR
            # A generator that is lost during the test is still lost after it.
            cause = [] if run.error is None or run.error in problems[0] else [run.error]
            run.error = ". ".join(cause + problems)
        run.signal_s, run.retries = round(bench.signal_s, 6), bench.retries
        run.instruments = dict(self.rack.identities)
        run.duration_s = round(perf_counter() - started, 6)
        with _unrecorded(serial):
            store.finish(run, traces)
        return run

    def load_board(self, serial: str) -> None:
        """Do on a virtual bench what the operator has done on a real one."""
        self.rack.identities.pop("board", None)
        if self._virtual and (virtual := self.plan.fixture.virtual):
            self._virtual.load_board(serial, virtual.faults.get(serial, ()))

    def _new_run(self, serial: str, operator: str | None, lot: str | None) -> Run:
        now = datetime.now(UTC)
        return Run(
            run_id=str(uuid.uuid4()),
            serial=serial,
            verdict=None,
            started_at=now.replace(microsecond=now.microsecond // 1000 * 1000),
            purpose=self.plan.purpose,
            operator=operator,
            lot=lot,
            station=self.plan.fixture.station or platform.node(),
            software=f"adc-station {__version__}",
            virtual=self.plan.fixture.virtual is not None,
            documents={role: file.sha256 for role, file in self.plan.documents.items()},
        )

    def _run_steps(
        self, bench: BoardBench, run: Run, traces: Traces, on_step: Callable[[str], None]
    ) -> None:
        def record(planned: PlannedStep, found: Findings) -> None:
            channels = self.plan.fixture.board.channels
            findings = dict(zip(channels, found() if callable(found) else found, strict=True))
            record_step(run, planned, findings)
            name = planned.step.name
            traces.update({(name, ch): each.trace for ch, each in findings.items() if each.trace})

        for planned in self.plan.steps:
            name, started = planned.step.name, perf_counter()
            if self.plan.stop_on_failure and run.failures:
                run.warnings.append(f"stopped at the first failure, before the {name} step")
                return
            on_step(name)
            bench.analysis.add(partial(record, planned, planned.step.run(bench, planned.limits)))
            if self.plan.stop_on_failure or planned is self.plan.steps[-1]:
                bench.analysis.finish()
            run.step_durations_s[name] = round(perf_counter() - started, 6)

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


@contextmanager
def _unrecorded(serial: str) -> Iterator[None]:
    try:
        yield
    except StationError as error:
        raise StationError(f"{serial} has no verdict, because {error}") from None
