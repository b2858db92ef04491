"""`Station`: what the command line, the operator's page and users' programs all test with."""

from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from contextlib import ExitStack
from functools import partial
from os import PathLike, fspath
from pathlib import Path
from typing import Any, Self

from station.bench.handlers import ExternalHandler, Handler, Prompter
from station.bench.rack import Rack
from station.bench.stop import Stop
from station.config.serials import EMPTY_SITE, by_site, clean_serial, optional_label, refuse_repeats
from station.errors import InputError, StationError
from station.handoff import Handoff
from station.history.shipping import fitness
from station.history.stage_rules import why_refused
from station.runs import Run, Verdict
from station.sequencer.bench_check import check_bench
from station.sequencer.board_run import RunRequest
from station.sequencer.channel_check import CheckLine
from station.sequencer.executor import Executor
from station.sequencer.plan import Plan, read_plan
from station.store import Store
from station.virtual_handler import VirtualHandler

File = str | PathLike[str]

_ERRORS_IN_A_ROW = 3


class TooManyErrorsError(StationError):
    """A batch was stopped, because the bench is unlikely to mend itself."""


class Station:
    """Tests boards with a sequence on a fixture, and stores every run.

    Entering it claims the instruments, switches off whatever a crash left on, and marks the runs
    that a crash cut short as ABORTED. Leaving it releases them.

    Parameters
    ----------
    sequence, fixture : path
        The two TOML files.
    db : path
        The SQLite file for the runs. It is made if there is none.
    limits : path, optional
        A limits file to use in place of the one that the sequence names.
    golden : bool
        Whether these are known-good boards, which are judged by the limits but by no window.
    stop_on_failure : bool
        Whether to skip the remaining steps of a board that has failed.
    allow_overdue : bool
        Whether to test although an instrument's calibration is overdue. Each run records it.

    Raises
    ------
    InputError
        If a file is wrong, or asks for what the instruments cannot do.
    StationError
        On entering, if the database cannot be used, another station has the instruments, or a
        calibration is overdue.

    Examples
    --------
    >>> from station import Station
    >>> with Station("sequences/production.toml", "fixtures/virtual.toml") as station:
    ...     run = station.test("SN1", lot="L7")
    >>> print(run.verdict)
    PASS
    """

    def __init__(
        self,
        sequence: File,
        fixture: File,
        *,
        db: File = "boards.db",
        limits: File | None = None,
        golden: bool = False,
        stop_on_failure: bool = False,
        allow_overdue: bool = False,
    ) -> None:
        plan = read_plan(
            Path(sequence),
            Path(fixture),
            Path(limits) if limits else None,
            golden=golden,
            stop_on_failure=stop_on_failure,
        )
        self._set_up(plan, fspath(db), allow_overdue)

    @classmethod
    def from_plan(cls, plan: Plan, db: str | None, *, allow_overdue: bool = False) -> Self:
        """Return a station for files that are already read. With no `db` it can only `check`."""
        station = cls.__new__(cls)
        station._set_up(plan, db, allow_overdue)
        return station

    def _set_up(self, plan: Plan, db: str | None, allow_overdue: bool) -> None:
        self.plan, self.stop, self._allow_overdue = plan, Stop(), allow_overdue
        self.recovered: list[str] = []
        """The serials whose last run had never finished."""
        self._store = None if db is None else Store(db, create=True)
        self.handoff = Handoff(plan.fixture.handoff, Path(plan.documents["fixture"].name))
        self._executor: Executor | None = None
        if self._store and self._store.is_shared:
            raise InputError(
                "A station tests on its own file, so that no fault of the network can stop it. "
                "Give --db a file, and copy its runs with `station sync`."
            )

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            executor = self._open_bench(stack)
            if self._store:
                stack.enter_context(executor.workers)
                self.recovered = stack.enter_context(self._store).recover()
                stack.enter_context(self.handoff.running(self._store, lambda: self.stop.signalled))
            self._executor, self._stack = executor, stack.pop_all()
        return self

    def __exit__(self, *_exception: object) -> None:
        self._executor = None
        self._stack.close()

    @property
    def store(self) -> Store:
        if self._store is None:
            raise InputError("This station has no database, so it can only check the bench.")
        return self._store

    def test(
        self,
        serial: str,
        *,
        lot: str | None = None,
        operator: str | None = None,
        allow_new_serial: bool = False,
        on_step: Callable[[str], None] | None = None,
        on_prompt: Prompter | None = None,
    ) -> Run:
        """Test the board in the fixture, leave the bench safe, and store the run.

        Ctrl-C or SIGTERM stops the test. It reaches the program once the output is off and the
        run is stored as ABORTED.

        Parameters
        ----------
        serial : str
            The board's serial number. Of several sites, it is in the first.
        lot, operator : str, optional
            Stored with the run.
        allow_new_serial : bool
            Whether to accept a board whose `uid` is stored under another serial number. The run
            records it.
        on_step : callable, optional
            Called with each step's name as the step starts.
        on_prompt : callable, optional
            Called with a `prompt` step's text. It returns True for yes, or once an instruction
            is carried out. Without it, such a step is an ERROR.

        Returns
        -------
        Run
            The stored run, with its JSON keys as attributes. A fault of an instrument raises
            nothing: the `verdict` is ERROR, and `error` says why. The board may ship only if
            `standing` is PASS.

        Raises
        ------
        InputError
            If the serial number is blank or does not match the fixture's pattern.
        StationError
            If the run cannot be stored.

        Examples
        --------
        >>> from station import Station
        >>> with Station("sequences/production.toml", "fixtures/virtual.toml") as station:
        ...     station.test("BAD-CODE").causes
        {'ch5': 'missing code 33'}
        """
        (run,) = self.test_sites(
            [serial],
            lot=lot,
            operator=operator,
            allow_new_serial=allow_new_serial,
            on_step=on_step,
            on_prompt=on_prompt,
        )
        return run

    def test_sites(
        self,
        serials: Sequence[str | None],
        *,
        lot: str | None = None,
        operator: str | None = None,
        **options: Any,
    ) -> list[Run]:
        """Test the boards in several sites at once, as `test` does one.

        Parameters
        ----------
        serials : sequence of str or None
            For site 1, site 2 and so on. None is an empty site, as is any past the end.
        lot, operator, **options
            As for `test`.

        Returns
        -------
        list of Run
            One for each board, in the order of the sites.

        Raises
        ------
        InputError
            If a serial number is wrong or given twice, or there are more of them than sites.
        StationError
            If a run cannot be stored.

        Examples
        --------
        >>> from station import Station
        >>> with Station("sequences/production.toml", "fixtures/virtual.toml") as station:
        ...     [(run.site, run.serial) for run in station.test_sites(["SN1"])]
        [(1, 'SN1')]
        """
        executor, fixture = self.executor, self.plan.fixture
        if isinstance(serials, str) or len(serials) > len(fixture.site_numbers):
            raise InputError(
                f"The fixture has {len(fixture.site_numbers)} site(s). Give a list of at most "
                "that many serial numbers."
            )
        pattern = fixture.serial_pattern
        cleaned = [None if each is None else clean_serial(each, pattern) for each in serials]
        refuse_repeats(cleaned)
        loaded = {site: serial for site, serial in enumerate(cleaned, 1) if serial}
        request = RunRequest(
            optional_label(operator, "operator"), optional_label(lot, "lot"), **options
        )
        if self.plan.purpose == "production":
            fixture.refuse_unnamed(request.operator, request.lot)
        with self.stop.deferring_signals():
            rules = partial(why_refused, self.store, self.plan.sequence)
            runs = executor.test(loaded, request, self.store, rules)
            self.handoff.wake()
            for run in runs:
                run.standing = fitness(self.store, run).standing
            return runs

    def test_each(
        self,
        serials: Iterable[str],
        *,
        sites: int = 1,
        attended: bool = False,
        on_round: Callable[[list[str | None]], None] = lambda _boards: None,
        **options: Any,
    ) -> Iterator[Run]:
        """Yield the run of each board in turn, testing `sites` at once, with `test`'s `options`.

        A batch stops when every board is an ERROR three times in a row, unless it is `attended`
        by someone who sees each error and can mend the bench. `on_round` is told what is in
        each site before it is tested.
        """
        errors_in_a_row = done = 0
        for group in by_site(serials, sites):
            if self.stop.reason:
                return
            boards = [None if sites > 1 and each == EMPTY_SITE else each for each in group]
            on_round(boards)
            runs = self.test_sites(boards, **options)
            yield from runs
            if verdicts := {run.verdict for run in runs if not run.was_refused}:
                errors_in_a_row = errors_in_a_row + 1 if verdicts == {Verdict.ERROR} else 0
            done += len(group)
            left = len(serials) - done if isinstance(serials, Sized) else "any others"
            if errors_in_a_row == _ERRORS_IN_A_ROW and left and not attended:
                raise TooManyErrorsError(
                    f"Stopped after {errors_in_a_row} errors in a row, with {left} not tested."
                )

    def check(self, on_prompt: Prompter | None = None) -> Iterator[CheckLine]:
        """Prove the bench with a good board in it, and yield a line for each thing proved."""
        return check_bench(self.executor, on_prompt)

    def change_plan(self, plan: Plan) -> None:
        """Test later boards by other files, whose fixture is the same bench."""
        self.executor.change_plan(plan)
        self.plan = plan

    @property
    def executor(self) -> Executor:
        if self._executor is None:
            raise InputError("The station is not open. Use it as `with Station(...) as station:`.")
        return self._executor

    def _open_bench(self, stack: ExitStack) -> Executor:
        fixture = self.plan.fixture
        handler: Handler
        if fixture.virtual:
            folder = Path(self.plan.documents["fixture"].name).parent
            virtual = VirtualHandler(fixture, fixture.virtual, folder)
            handler = stack.enter_context(virtual)
            rack = Rack(fixture, virtual.addresses)
        else:
            handler = ExternalHandler()
            rack = Rack(fixture, fixture.addresses)
            stack.enter_context(rack.claim())
        stack.callback(rack.disconnect)
        executor = Executor(self.plan, rack, handler, self.stop, allow_overdue=self._allow_overdue)
        # If that fails, the first board tries again, and its run records what is wrong.
        executor.prepare()
        for site in rack.sites:
            executor.calibration_overrides(site)
        return executor
