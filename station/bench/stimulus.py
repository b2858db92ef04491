"""Apply a stimulus, and read the generator back afterwards to prove that it held."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from time import perf_counter

from drivers import InstrumentError, LinkError, Waveform
from drivers.generators.base import ScpiGenerator
from station.bench.generator_error import GeneratorCorrection
from station.bench.lockstep import Turn
from station.bench.rack import Rack
from station.bench.recovery import LinkRecovery, SharedState
from station.bench.stop import Stop
from station.errors import StationError

# Captures wait no longer than this for their read-back. In more time, someone could change a
# setting at the front panel and put it back unnoticed.
_LONGEST_UNPROVEN_S = 1.0


class UnprovenError(StationError):
    """The generator may not have held its stimulus, which explains any flaw in the samples."""


class LostReadbackError(UnprovenError):
    """The read-back was lost. A second proves nothing, as the first emptied the error queue."""


class StimulusControl:
    """Drives the generator for one site's run.

    A capture counts only once the generator's settings have been read back. Short captures of one
    stimulus share a read-back, which comes before anything is changed.
    """

    def __init__(
        self, rack: Rack, site: int, shared: SharedState, links: LinkRecovery, stop: Stop
    ) -> None:
        self._rack, self._site, self._shared = rack, site, shared
        self._links, self._stop = links, stop
        self.correction: GeneratorCorrection | None = None
        self.batch_readback = False
        """Whether captures may share a read-back. Only a step that can start again allows that."""
        self._unproven_since_s = 0.0

    def settle(self, waveform: Waveform, settle_s: float) -> float:
        """Apply a stimulus unless it is there already, and return the time that it was given."""
        turn = Turn.SAME_STIMULUS
        if waveform != self._shared.settled:
            turn = Turn.NEW_STIMULUS
            self.read_back()

        def settle() -> float:
            self._stop.check()
            if waveform == self._shared.settled:
                return 0.0
            self.apply(waveform, settle_s)
            self._shared.settled = waveform
            return settle_s

        return self._shared.lockstep.together(turn, waveform, settle)

    def apply(self, waveform: Waveform, settle_s: float) -> None:
        was_settled = self._shared.settled is not None
        self.prepare_change()
        self._shared.stimuli_applied += 1
        asked_at_s = perf_counter()
        with self._links.using(self._rack.generator) as generator:
            if isinstance(generator, ScpiGenerator) and not was_settled:
                # Nothing has watched its knobs since the last capture.
                generator.expire_readback()
            generator.apply(self.correction.corrected(waveform) if self.correction else waveform)
        if isinstance(generator, ScpiGenerator) and generator.changed_at_s > asked_at_s:
            # The output has been settling while its settings were read back.
            settle_s = max(settle_s - (perf_counter() - generator.changed_at_s), 0)
        self._stop.wait(settle_s)

    def output_off(self) -> None:
        self.prepare_change()
        self._rack.output_off()

    def prepare_change(self) -> None:
        """Read back for every site that is waiting, since the generator is about to change."""
        self._verify()
        self._shared.settled = None

    def note_capture(self, began_s: float) -> None:
        """Note that a capture needs a read-back, and do that now unless it can wait."""
        if self._site not in self._shared.unproven_sites:
            self._shared.unproven_sites.add(self._site)
            self._unproven_since_s = began_s
        if not self.batch_readback or perf_counter() - self._unproven_since_s > _LONGEST_UNPROVEN_S:
            self.read_back()

    def read_back(self) -> None:
        """Raise an error unless the stimulus held during all of this site's captures."""
        if self._site in self._shared.unproven_sites:
            self._shared.lockstep.together(Turn.VERIFY, "verify", self._verify)
        match self._shared.generator_faults.pop(self._site, None):
            case None:
                return
            case LinkError() as fault:
                # A batch needs its whole step again. A lone capture is simply taken again.
                raise LostReadbackError(str(fault)) if self.batch_readback else fault
            case InstrumentError() as fault:
                raise UnprovenError(str(fault))
            case fault:
                raise fault

    @contextmanager
    def batching_readback(self) -> Iterator[None]:
        """Let the block's captures share read-backs, and prove them all before it ends."""
        self.batch_readback = True
        try:
            yield
            self.read_back()
        except Exception:
            # A fault of the generator explains whatever was wrong with the samples.
            with suppress(LostReadbackError):
                self.read_back()
            raise
        finally:
            self.batch_readback = False

    def _verify(self) -> None:
        """Read back once for all the sites that wait, and note any fault against each of them."""
        if not (sites := self._shared.unproven_sites):
            return
        self._shared.unproven_sites = set()
        try:
            with self._links.using(self._rack.generator) as generator:
                generator.verify()
        except BaseException as error:
            self._shared.settled = None
            self._shared.generator_faults |= dict.fromkeys(sites, error)
            if not isinstance(error, Exception):
                raise
