"""One manufactured board: a draw from a design, with any faults."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from station.sim.design.schema import Design, Sar, Sinc
from station.sim.faults import Fault
from station.sim.model.arrays import Codes, Floats
from station.sim.model.buffer import BufferFaults
from station.sim.model.channel import BoardChannel
from station.sim.model.converter import SarConverter, make_converter
from station.sim.model.decimator import Decimator
from station.sim.model.draws import Draws, Reels
from station.sim.model.eeprom import Calibration, Eeproms
from station.sim.model.filter import Modes, Transfer, bias_error_v, paths_of

# Cosines in single precision are good to about 22 bits of their amplitude.
_SINGLE_PRECISION_BITS = 16
_STALE_GAIN_ERROR = (0.01, 0.03)
_STALE_OFFSET_LSB = (20.0, 60.0)


class Board:
    def __init__(
        self,
        design: Design,
        seed: int,
        serial: str,
        channels: int,
        faults: Sequence[Fault] = (),
        reels: Reels | None = None,
    ) -> None:
        self.design = design
        self.serial = serial
        # A board that was left in the fixture is the unit that was made under another number.
        self.made_as: str = next(
            (each.values[0] for each in faults if each.kind == "same-as"), serial
        )
        self._draws = draws = Draws(seed, self.made_as, reels=reels)
        clock = design.clock
        trimmed = draws.of_chip("clock", draws.uniform("clock", -1, 1))
        spread = trimmed if clock.uniform else draws.spread("clock")
        self.clock_ratio = 1 + clock.tolerance * spread
        self.noise_seed = Draws(seed, serial).seed("noise")
        self.supply_current_a = 0.0
        if load := design.supply:
            self.supply_current_a = load.current_a * (1 + load.tolerance * draws.spread("current"))
        self.channels = [
            self._channel(index, Draws(seed, self.made_as, index, reels=reels))
            for index in range(channels)
        ]
        self.gain_setting = 1

        # What the firmware has to go on.
        self.uid = f"{draws.seed('uid') % 2**64:016x}"
        self.firmware_version: str | None = None
        self.calibration_on_arrival = [Calibration()] * channels
        self.eeproms = Eeproms()
        self.mute = False
        self.gain_stuck = False
        self.loses_calibration = False
        self.refuses_calibration = False
        self.spoils_first_try = False
        self.buffer_faults = BufferFaults()

        # How much of each connector pin (column) reaches each filter (row).
        self._wiring = np.eye(channels)
        # How much of each filter's output (column) is converted as each channel (row).
        self._routing = np.eye(channels)
        self._memory_db = design.adc.memory_db
        for fault in faults:
            if fault.channel is None:
                self._inject_into_board((fault.kind, *fault.values))
            else:
                self._inject_into_channel(fault.channel, (fault.kind, *fault.values))
        neighbours = np.eye(channels, k=1) + np.eye(channels, k=-1)
        self._leaks = np.array([[each.crosstalk_at_1_khz] for each in self.channels]) * neighbours

        memory = 10 ** (self._memory_db / 20)
        self._routing += memory * (np.roll(self._routing, 1, axis=0) - self._routing)
        for each in self.channels:
            each.offset_v += bias_error_v(each.front_end, each.parts)
        self.decimator: Decimator | None = None
        if not isinstance(design.adc.architecture, Sar):
            self.decimator = Decimator(design.adc.architecture, clock.rate_hz * self.clock_ratio)
        self._filters_by_relays: dict[frozenset[int], Modes] = {}

    def filters(self, driven: frozenset[int], mode_relays: frozenset[int] = frozenset()) -> Modes:
        """Return the path from the generator to each amplifier, with these pins driven."""
        if mode_relays not in self._filters_by_relays:
            self._filters_by_relays[mode_relays] = self._filters_in_modes(mode_relays)
        filters = self._filters_by_relays[mode_relays]
        direct = self._wiring[:, sorted(driven)].sum(axis=1, keepdims=True)
        if not self.design.crosstalk.capacitive:
            return filters.scaled(direct + self._leaks @ direct)
        # Through a capacitance, neighbours couple by s, which for a mode is its pole.
        pickup_s = self._leaks / (2 * np.pi * 1e3)
        return filters.scaled(direct + pickup_s @ direct * filters.poles)

    def routed(self, filtered_v: Floats) -> Floats:
        """Return channels × times of volts as they are past any bridge and the multiplexer."""
        if np.array_equal(self._routing, np.eye(len(self.channels))):
            return filtered_v
        rails_v = np.array([each.rails_v for each in self.channels])
        return np.asarray(self._routing @ np.clip(filtered_v, rails_v[:, :1], rails_v[:, 1:]))

    def digitise(self, filtered_v: Floats, interval_s: float, random: np.random.Generator) -> Codes:
        """Turn channels × times of volts into times × channels of codes."""
        rows = zip(self.channels, filtered_v, strict=True)
        codes = [
            channel.digitise(row, self.gain_setting, interval_s, random) for channel, row in rows
        ]
        return np.stack(codes, axis=1)

    def _filters_in_modes(self, relays: frozenset[int]) -> Modes:
        modes = [mode for mode in self.design.modes if mode.relay in relays]
        last = self.decimator.first_stage if self.decimator else Transfer()
        paths = [paths_of(each.front_end, each.parts, modes) for each in self.channels]
        return Modes.of(
            [[path.followed_by(last) for path in each] for each in paths],
            [each.delay_s for each in self.channels],
            double_precision=self.design.adc.bits > _SINGLE_PRECISION_BITS,
        )

    def _channel(self, index: int, draws: Draws) -> BoardChannel:
        adc = self.design.adc
        # Channels that are converted in turn share one converter, and so its code edges.
        converter = make_converter(adc, self._draws if adc.channel_skew_s else draws)
        return BoardChannel(self.design, index, draws, converter)

    def _inject_into_board(self, words: tuple[Any, ...]) -> None:
        match words:
            case ("current", factor):
                self.supply_current_a *= factor
            case ("firmware", version):
                self.firmware_version = version
            case ("uid", uid):
                self.uid = uid
            case ("clock", factor):
                self.clock_ratio *= factor
                if isinstance(self.design.adc.architecture, Sinc):
                    # A shorter conversion averages less.
                    for channel in self.channels:
                        channel.noise_lsb *= factor**0.5
            case ("reference", factor):
                for channel in self.channels:
                    channel.gain /= factor
            case ("slow-settling", level_db):
                self._memory_db = level_db
            case ("address-line", line, level):
                addresses = np.arange(len(self.channels)) & ~(1 << line) | level << line
                # An input of the multiplexer that no channel uses is grounded.
                chosen = addresses[:, None] == np.arange(len(self.channels))
                self._routing = chosen @ self._routing
            case ("gain-stuck",):
                self.gain_stuck = True
            case ("cal-lost",):
                self.loses_calibration = True
            case ("cal-refused",):
                self.refuses_calibration = True
            case ("cal-stale",):
                self.calibration_on_arrival = [
                    Calibration(
                        1 + self._draws.either_sign(f"stale gain {index}", *_STALE_GAIN_ERROR),
                        self._draws.either_sign(f"stale offset {index}", *_STALE_OFFSET_LSB),
                    )
                    for index in range(len(self.channels))
                ]
            case ("mute",):
                self.mute = True
            case ("frozen",):
                self.buffer_faults.frozen = True
            case ("lagging",):
                self.buffer_faults.lagging = True
            case ("stale-start", points):
                self.buffer_faults.stale_points = points
            case ("loses-samples", chance):
                self.buffer_faults.loss_chance = chance
            case ("repeats-samples", chance):
                self.buffer_faults.repeat_chance = chance
            case ("spoils-first-try",):
                self.spoils_first_try = True
            case ("same-as", _):
                # It has already chosen the draws.
                pass
            case _:
                raise NotImplementedError(words)

    def _inject_into_channel(self, index: int, words: tuple[Any, ...]) -> None:
        channel = self.channels[index]
        match words:
            case ("part", name, change):
                channel.parts[name] = channel.parts[name].changed(change)
            case ("gain", factor):
                channel.gain *= factor
            case ("offset", offset_v):
                channel.offset_v += offset_v
            case ("stuck-bit", bit, value):
                channel.converter.stick_bit(bit, value)
            case ("crossed-bits", first, second):
                channel.converter.cross_bits(first, second)
            case ("missing-code", code):
                channel.converter.lose_code(code)
            case ("code-width", code, width_lsb) if isinstance(channel.converter, SarConverter):
                channel.converter.set_width(code, width_lsb)
            case ("noise", noise_lsb):
                channel.noise_lsb = noise_lsb
            case ("dead",):
                channel.gain = 0.0
            case ("swapped", other):
                self._wiring[[index, other]] = self._wiring[[other, index]]
            case ("inverted",):
                channel.gain *= -1
            case ("crosstalk", source, level_db):
                self._wiring[index, source] += 10 ** (level_db / 20)
            case ("distortion", level_dbc):
                channel.third_harmonic = 10 ** (level_dbc / 20)
            case ("spikes", chance):
                channel.spike_chance = chance
            case ("glitches", rate_hz):
                channel.glitch_rate_hz = rate_hz
            case ("delay", delay_s):
                channel.delay_s += delay_s
            case ("clipped", rail_v):
                channel.rails_v = (max(-rail_v, channel.front_end.rails_v[0]), rail_v)
            case ("bridged", other):
                self._routing[[index, other]] = self._routing[[index, other]].mean(axis=0)
            case ("clamp-leak", share):
                channel.clamp_leak = share
            case ("drift", factor) if channel.wander:
                channel.wander.warm_up_v *= factor
            case ("popcorn", step_v, jumps_per_s) if channel.wander:
                channel.wander.popcorn_v, channel.wander.jumps_per_s = step_v, jumps_per_s
            case ("jitter", jitter_s) if channel.cores:
                channel.cores.jitter_s = jitter_s
            case ("core-skew", skew_s) if channel.cores:
                channel.cores.skews_s[-1] += skew_s
            case ("core-gain", factor) if channel.cores:
                channel.cores.gains[-1] *= factor
            case ("core-offset", offset_v) if channel.cores:
                channel.cores.offsets_v[-1] += offset_v
            case _:
                raise NotImplementedError(words)
