"""What the generator can make, as its own `check` tells, with nothing sent."""

from collections.abc import Callable
from dataclasses import dataclass

from drivers import UnsupportedError, Waveform
from drivers.waveform import Shape

# Every generator makes this amplitude, so only the frequency can be refused.
_MODEST_VPP = 0.1
# A step may round its frequency, and retune it to the board's clock.
_ROOM = 1.1
_RATIOS = [2 ** (steps / 8) for steps in sorted(range(-80, 81), key=abs)]


@dataclass(frozen=True)
class GeneratorRange:
    check: Callable[[Waveform], None]
    """Raises `UnsupportedError` for a waveform that the generator cannot make."""

    def obstacle(self, waveform: Waveform) -> str:
        """Return why the generator cannot make `waveform`, or nothing."""
        try:
            self.check(waveform)
        except UnsupportedError as error:
            return str(error)
        return ""

    def can_make(self, waveform: Waveform) -> bool:
        return not self.obstacle(waveform)

    @property
    def makes_tones(self) -> bool:
        """False for a source that makes only DC."""
        return any(self.can_make(Waveform("sine", 10.0**n, _MODEST_VPP)) for n in range(10))

    def nearest_hz(self, wanted_hz: float, shape: Shape = "sine") -> float:
        """Return the nearest frequency with room on both sides, or `wanted_hz` if there is none."""
        for frequency_hz in (wanted_hz * ratio for ratio in _RATIOS):
            edges_hz = frequency_hz / _ROOM, frequency_hz * _ROOM
            if all(self.can_make(Waveform(shape, each, _MODEST_VPP)) for each in edges_hz):
                return frequency_hz
        return wanted_hz
