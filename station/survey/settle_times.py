"""How long a step must wait after setting the generator."""

import math

from station.config.board import Board
from station.survey.facts import Channels, Survey, lowest_corner_hz

_LEAST_S = 0.01
# Probing times the arrival only twice, and between captures that are some way apart.
_ARRIVAL_MARGIN = 1.3
# A low pass rings or creeps for about this many periods of its corner.
_CORNER_PERIODS = 10
# Probing with levels times the creep itself. That leaves one pole, which settles to 24 bits in this
# many periods.
_POLE_PERIODS = 3
_LEAST_NOISE_LSB = 0.3


def arrival_wait_s(arrival_s: float) -> float:
    return _LEAST_S + _ARRIVAL_MARGIN * arrival_s


def steady_wait_s(survey: Survey, channels: Channels) -> float:
    """Return the wait for a tone's amplitude, which a slow tail under it does not disturb."""
    periods = _POLE_PERIODS if survey.tone_obstacle else _CORNER_PERIODS
    return max(arrival_wait_s(survey.arrival_s), periods / lowest_corner_hz(channels))


def quiet_wait_s(survey: Survey, channels: Channels, board: Board, tail_share: float) -> float:
    """Return the wait until a tail of this share of full scale has sunk into the noise."""
    tail_lsb, tails_s = tail_share * board.converter.codes, [0.0]
    for each in channels:
        if each.high_pass_hz:
            ratio = max(tail_lsb / max(each.noise_lsb, _LEAST_NOISE_LSB), 1)
            tails_s.append(math.log(ratio) / (2 * math.pi * each.high_pass_hz))
    return steady_wait_s(survey, channels) + max(tails_s)
