"""The generator as one run uses it: applying a stimulus, and proving afterwards that it held."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from time import monotonic

from drivers import InstrumentError, LinkError, Waveform
from drivers.generators.base import ScpiGenerator
from station.bench.generator_error import GeneratorError
from station.bench.lockstep import Turn
from station.bench.rack import Rack
from station.bench.recovery import LinkRecovery, SharedState
from station.bench.stop import Stop
from station.errors import StationError

# In a longer time, someone could change a setting and put it back.
_LONGEST_UNPROVEN_S = 1.0


class UnprovenError(StationError):
    """The generator may not have held its stimulus, which explains any flaw in the samples."""


class LostProofError(UnprovenError):
    """The generator's answer was lost. Asking again is no proof, as reading empties its errors."""


class Stimulus:
    """A capture counts only once the generator has been asked whether its settings held.

    Short captures of one stimulus share that question, which comes before anything is changed.
    """

    def __init__(
        self, rack: Rack, site: int, shared: SharedState, links: LinkRecovery, stop: Stop
    ) -> None:
        self._rack, self._site, self._shared = rack, site, shared
        self._links, self._stop = links, stop
        self.correction: GeneratorError | None = None
        self.shares_proofs = False
        """Whether the step in hand could start again, if a proof of several captures were lost."""
        self._unproven_since_s = 0.0

    def settle(self, waveform: Waveform, settle_s: float) -> float:
        """Apply a stimulus unless it is there already, and return the time that it was given."""
        turn = Turn.SAME_STIMULUS
        if waveform != self._shared.settled:
            turn = Turn.NEW_STIMULUS
            self.prove()

        def settle() -> float:
            self._stop.check()
            if waveform == self._shared.settled:
                return 0.0
            self.apply(waveform, settle_s)
            self._shared.settled = waveform
            return settle_s

        return self._shared.lockstep.together(turn, waveform, settle)

    def apply(self, waveform: Waveform, settle_s: float) -> None:
        self.unsettle()
        asked_at_s = monotonic()
        with self._links.using(self._rack.generator) as generator:
            generator.apply(self.correction.corrected(waveform) if self.correction else waveform)
        if isinstance(generator, ScpiGenerator) and generator.changed_at_s > asked_at_s:
            # The output has been settling while its settings were read back.
            settle_s = max(settle_s - (monotonic() - generator.changed_at_s), 0)
        self._stop.wait(settle_s)

    def output_off(self) -> None:
        self.unsettle()
        self._rack.output_off()

    def unsettle(self) -> None:
        """Prepare for a change to the generator. Another site may still need its proof."""
        self._verify()
        self._shared.settled = None

    def note_capture(self, began_s: float) -> None:
        if self._site not in self._shared.unproven_sites:
            self._shared.unproven_sites.add(self._site)
            self._unproven_since_s = began_s
        if not self.shares_proofs or monotonic() - self._unproven_since_s > _LONGEST_UNPROVEN_S:
            self.prove()

    def prove(self) -> None:
        """Raise an error unless the stimulus held during all of this site's captures."""
        if self._site in self._shared.unproven_sites:
            self._shared.lockstep.together(Turn.VERIFY, "verify", self._verify)
        match self._shared.generator_faults.pop(self._site, None):
            case None:
                return
            case LinkError() as fault:
                # A link's error has only the present capture taken again.
                raise LostProofError(str(fault)) if self.shares_proofs else fault
            case InstrumentError() as fault:
                raise UnprovenError(str(fault))
            case fault:
                raise fault

    @contextmanager
    def sharing_proofs(self) -> Iterator[None]:
        self.shares_proofs = True
        try:
            yield
            self.prove()
        except Exception:
            # A fault of the generator explains whatever was wrong with the samples.
            with suppress(LostProofError):
                self.prove()
            raise
        finally:
            self.shares_proofs = False

    def _verify(self) -> None:
        """Ask for all the sites that need it, and note a fault against each of them."""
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
