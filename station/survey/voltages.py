"""The voltages that a board converts, that are safe for it, and that the generator can make."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import product
from typing import Self

from drivers import Waveform
from station.config.board import Board
from station.errors import InputError
from station.survey.facts import Channels, ChannelSurvey, names_of
from station.survey.generator_range import GeneratorRange

# A meter's correction may ask the generator for this much more.
_CORRECTION_ROOM = 1.02
_SHRINKING, _MOST_SHRINKS = 0.98, 250
# The probed board may be faulty, so its gain is believed only within these. Otherwise a sine might
# clip on good boards, or a sweep stop short of their ends.
_LEAST_TRUSTED_GAIN, _MOST_TRUSTED_GAIN = 0.97, 1.02


@dataclass(frozen=True)
class Span:
    low_v: float
    high_v: float

    @classmethod
    def about(cls, centre_v: float, vpp: float) -> Self:
        return cls(centre_v - vpp / 2, centre_v + vpp / 2)

    @classmethod
    def common(cls, spans: Iterable["Span"]) -> Self:
        lows_v, highs_v = zip(*((each.low_v, each.high_v) for each in spans), strict=True)
        return cls(max(lows_v), min(highs_v))

    @classmethod
    def nominal(cls, board: Board) -> Self:
        """Return the range that the fixture gives all the board's channels."""
        return cls.common(cls.about(each.mid_scale_v, each.full_scale_vpp) for each in board.ranges)

    @property
    def vpp(self) -> float:
        return self.high_v - self.low_v

    @property
    def centre_v(self) -> float:
        return (self.low_v + self.high_v) / 2

    def scaled(self, share: float) -> Self:
        return self.about(self.centre_v, share * self.vpp)

    def levels(self) -> list[Waveform]:
        return [Waveform("dc", offset_v=round(each, 6)) for each in (self.low_v, self.high_v)]

    def sine(self, frequency_hz: float) -> Waveform:
        """Return a sine that fills the span, and that rounding cannot take past it."""
        settings = frequency_hz, 0.9995 * self.vpp, self.centre_v
        return Waveform("sine", *(round(float(each), 6) for each in settings))


@dataclass(frozen=True)
class Voltages:
    board: Board
    safe: Span
    check: Callable[[Waveform], None]
    """Raises `UnsupportedError` for a waveform that the generator cannot make."""

    @property
    def generator(self) -> GeneratorRange:
        return GeneratorRange(self.check)

    def nominal(self, names: list[str], share: float) -> Span:
        """Return this share of the range that the fixture gives all these channels."""
        return self._allowed(Span.nominal(self.board.during_step(names, 1)), names).scaled(share)

    def inside(self, channels: Channels, share: float = 1.0) -> Span:
        """Return this share of what all these channels convert, or what may be applied of that."""
        spans = (self._to_ends(each, max(each.gain, _LEAST_TRUSTED_GAIN))[0] for each in channels)
        return self._allowed(Span.common(spans).scaled(share), names_of(channels))

    def around(self, channels: Channels, share: float) -> Span:
        """Return this multiple of what any of them converts, or what may be applied of that."""
        spans = []
        for each in channels:
            nearer, farther = self._to_ends(each, min(each.gain, _MOST_TRUSTED_GAIN))
            # An offset may take up half of the overdrive at the farther end, but no more.
            spans += [nearer.scaled(share), farther.scaled((1 + share) / 2)]
        whole = Span(min(each.low_v for each in spans), max(each.high_v for each in spans))
        return self._allowed(whole, names_of(channels))

    def _allowed(self, wanted: Span, names: list[str]) -> Span:
        span = Span.common([wanted, self.safe])
        if span.vpp <= 0:
            raise InputError(
                f"No voltage is inside both safe_voltage_v and the range of {', '.join(names)}. "
                "Correct safe_voltage_v, full_scale_vpp or mid_scale_v in the fixture."
            )
        # A generator that makes no offset may still fill the part that lies evenly about zero.
        about_zero = Span.about(0, 2 * min(-span.low_v, span.high_v))
        starts = [span] + ([about_zero] if abs(wanted.centre_v) < about_zero.vpp / 100 else [])
        generator = self.generator
        tone_hz = generator.nearest_hz(self.board.sample_rate_hz / 50)
        has_tones = generator.makes_tones
        for start, shrinks in product(starts, range(_MOST_SHRINKS)):
            shrunk = start.scaled(_SHRINKING**shrinks) if shrinks else start
            widest = shrunk.scaled(_CORRECTION_ROOM)
            level = Waveform("dc", offset_v=max(widest.low_v, widest.high_v, key=abs))
            if not (obstacle := generator.obstacle(widest.sine(tone_hz) if has_tones else level)):
                return shrunk
        raise unfit_generator(obstacle)

    def _to_ends(self, channel: ChannelSurvey, gain: float) -> list[Span]:
        """Return the spans about mid-scale that reach a channel's nearer end, and its farther."""
        own = self.board.ranges[self.board.channels.index(channel.name)]
        lowest, highest = self.board.code_range
        idle_code = own.converter.mid_code + channel.offset_lsb
        reaches_lsb = sorted([idle_code - lowest, highest - idle_code])
        return [Span.about(own.mid_scale_v, 2 * each * own.lsb_v / gain) for each in reaches_lsb]


def unfit_generator(obstacle: str) -> InputError:
    return InputError(
        f"{obstacle}. This board needs that. Use another generator, or correct the fixture."
    )
