"""The thread that drives the bench: it tests what the page has loaded, and watches in between."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from functools import partial
from time import perf_counter

from station.advice import only_advice
from station.api import Station
from station.bench.stop import Stop
from station.doubts import message_of
from station.errors import InputError, StationError
from station.history.shipping import fitness
from station.reports.run_plots import failing_pulses
from station.runs import Run
from station.sequencer.plan import Plan
from station.sequencer.progress import showing_progress
from station.store import Selection, Store
from station.web.controller import PageController
from station.web.display import Display, Tile

_WATCH_S = 1.0
# An instrument that is gone takes some seconds to say so, and a scan has to wait for that.
_RECOVERY_S = 3.0


class Tester(ExitStack):
    """Holds the chosen test's bench open while it is entered, and tests the loaded boards."""

    def __init__(
        self,
        controller: PageController,
        open_station: Callable[[Plan], AbstractContextManager[Station]],
    ) -> None:
        super().__init__()
        self._controller, self._open_station = controller, open_station
        self._station: Station | None = None
        self._stop_of_test: Stop | None = None
        self._recovery_due_s = 0.0
        controller.abort_requested = self._abort

    def __enter__(self) -> "Tester":
        self._station_for(self._controller.display.choice.plan)
        return self

    def work(self) -> None:
        """Test the boards that are loaded, until a signal ends the program."""
        watched_s = 0.0
        while not (self._station and self._station.stop.signalled):
            if order := self._controller.next_order():
                self._test(order)
            elif perf_counter() - watched_s > _WATCH_S:
                self._watch()
                watched_s = perf_counter()

    def _station_for(self, plan: Plan) -> Station:
        station = self._station
        if station and station.plan.bench_files != plan.bench_files:
            stop, station, self._station = station.stop, None, None
            self.close()
            # A signal that came as it closed is not known to the next station.
            if stop.signalled:
                raise KeyboardInterrupt
        if station is None:
            station = self._station = self.enter_context(self._open_station(plan))
        elif station.plan is not plan:
            station.change_plan(plan)
        return station

    def _watch(self) -> None:
        """Notice changed files, and make the bench safe as soon as it can be reached again."""
        display = self._controller.display
        self._controller.show(changed_files=display.choice.changed_files())
        if perf_counter() < self._recovery_due_s:
            return
        try:
            self._station_for(display.choice.plan).executor.prepare(display.unused_sites)
        except (InputError, StationError) as error:
            self._controller.show(bench_problems=(message_of(error),))
        else:
            self._show_problems()
        if self._controller.display.bench_problems:
            self._recovery_due_s = perf_counter() + _RECOVERY_S

    def _show_problems(self) -> None:
        if self._station:
            unused = self._controller.display.unused_sites
            found = (
                why for site, why in self._station.executor.problems.items() if site not in unused
            )
            self._controller.show(
                bench_problems=tuple(dict.fromkeys(found)),
                other_problems=tuple(self._station.handoff.problems()),
            )

    def _test(self, order: Display) -> None:
        controller = self._controller
        tiles = [tile for tile in order.tiles if tile.state == "TESTING"]
        try:
            station = self._station_for(order.choice.plan)
            self._stop_of_test = station.stop
            # Abort may have been pressed while the bench was being opened.
            if controller.display.is_aborting:
                self._abort()
            tiles = [_with_history(station, tile) for tile in tiles]
            controller.update_tiles(tiles)
            with showing_progress(station.plan, self._show_step) as on_step:
                runs = station.test_sites(
                    [tile.serial if tile.state == "TESTING" else None for tile in order.tiles],
                    operator=order.shift.operator,
                    lot=order.shift.lot,
                    on_step=on_step,
                    on_prompt=partial(controller.ask, check_stop=station.stop.check),
                )
            tiles = [_judged(station.store, *pair) for pair in zip(tiles, runs, strict=True)]
        except (InputError, StationError) as error:
            tiles = [replace(tile, state="ERROR", problem=str(error)) for tile in tiles]
        self._show_problems()
        controller.update_tiles(tiles, then=self._withdraw_abort)

    def _show_step(self, name: str, progress: str) -> None:
        self._controller.show(step=name, progress=progress)

    def _abort(self) -> None:
        if self._stop_of_test:
            self._stop_of_test.request("stopped by the operator")

    def _withdraw_abort(self) -> None:
        if self._stop_of_test:
            self._stop_of_test.withdraw()
        self._stop_of_test = None


def _with_history(station: Station, tile: Tile) -> Tile:
    own = Selection(serials=[tile.serial], virtual=station.plan.fixture.virtual is not None)
    skipped: list[str] = []
    with only_advice("the search for this board's earlier runs", skipped.append):
        tile = replace(tile, earlier=tuple(station.store.runs(own, measurements=False))[::-1])
    return replace(tile, skipped=tuple(skipped))


def _judged(store: Store, tile: Tile, run: Run) -> Tile:
    tile = tile.judged(run, fitness(store, run))
    skipped = list(tile.skipped)
    if run.failures:
        with only_advice("the plot of the failing pulse", skipped.append):
            tile = replace(tile, waveforms=tuple(failing_pulses(run, store.traces(run.run_id))))
    return replace(tile, skipped=tuple(skipped))
