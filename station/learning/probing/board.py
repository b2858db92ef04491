"""Probing one board: the order of its parts, and what they ask of the bench."""

import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress

from drivers import InstrumentError, Waveform
from drivers.commands import Command
from station.bench.inspection import OverdriveError
from station.bench.purity import measure_purity
from station.errors import InputError, StationError
from station.learning.probing.disagreements import refuse_other_range, refuse_other_scale
from station.learning.probing.large_tones import measure_noise, measure_range
from station.learning.probing.levels import survey_levels, tone_obstacle
from station.learning.probing.link import find_signal, lengthen_captures
from station.learning.probing.probe import SHORTEST_CAPTURE, Probe
from station.learning.probing.sweep import measure_clock, sweep_channels
from station.sequencer.executor import Executor
from station.survey.facts import Survey, by_range
from station.survey.settle_times import quiet_wait_s
from station.survey.supplies import SUPPLY_QUERY, supply_names
from station.survey.voltages import Voltages

# A length that fails once may have met an error of the link, and not the end of the buffer.
_TRIES_OF_A_LENGTH = 2


def probe_board(
    executor: Executor, voltages: Voltages, serial: str, say: Callable[[str], None]
) -> Survey:
    """Return the survey of the board in the fixture, or raise `UnfitBoardError`."""
    site = executor.rack.sites[0]
    samples = min(SHORTEST_CAPTURE, voltages.board.max_samples or SHORTEST_CAPTURE)
    survey = Survey(serial, "", 1.0, 0.0, samples, False, 0.0, frequencies_hz=[], channels=[])

    @contextmanager
    def probing() -> Iterator[Probe]:
        with executor.examining(site, serial) as bench:
            yield Probe(bench, voltages, survey, say)
            survey.identity = site.daq.identity or ""

    with probing() as probe:
        survey.tone_obstacle = tone_obstacle(probe)
        if survey.tone_obstacle:
            survey_levels(probe)
            _survey_bench(probe)
            return survey
        tone = find_signal(probe)
    survey.refuses_longer = not _gives_any_length(probing, survey, tone)
    try:
        with probing() as probe:
            _survey_with_tones(probe, tone)
            _survey_bench(probe)
    except StationError as error:
        if isinstance(error, OverdriveError) or not survey.refuses_longer:
            raise
        raise StationError(
            f"{str(error).rstrip('.')}. A capture of more than {survey.longest_capture} samples "
            "had failed before that. If the board hangs on one, give max_samples under [board] in "
            "the fixture"
        ) from None
    return survey


def _gives_any_length(
    probing: Callable[[], AbstractContextManager[Probe]], survey: Survey, tone: Waveform
) -> bool:
    """A board may hang on a capture that is too long, so the bench starts again after a failure."""
    failed_past: list[int] = []
    while failed_past.count(survey.longest_capture) < _TRIES_OF_A_LENGTH:
        try:
            with probing() as probe:
                if lengthen_captures(probe, tone):
                    return True
        except OverdriveError:
            raise
        except StationError:
            pass
        failed_past.append(survey.longest_capture)
    return False


def _survey_with_tones(probe: Probe, tone: Waveform) -> None:
    survey, board = probe.survey, probe.board
    measure_clock(probe, tone)
    sweep_channels(probe, tone)
    refuse_other_scale(survey, board)
    probe.say("probing: noise, and the ends of the range")
    for names in by_range(board):
        measure_noise(probe, survey.of(names))
        measure_range(probe, survey.of(names))
    refuse_other_range(survey, board)


def _survey_bench(probe: Probe) -> None:
    """Note what the bench adds to the signal, and the current of each supply that can say.

    Raise `InputError` if the bench adds more than the fixture admits.
    """
    bench, survey = probe.bench, probe.survey
    settle_s = quiet_wait_s(survey, survey.channels, probe.board, tail_share=0.5)
    purity = measure_purity(
        bench, probe.voltages, survey.longest_capture, settle_s, with_tones=not survey.tone_obstacle
    )
    remarks = list(purity.remarks(bench.fixture.generator))
    if faults := [each.words for each in remarks if each.is_fault]:
        raise InputError(
            "The limits would take the bench's flaws for the board's, so nothing was learned."
            + "".join(f"\n  {each[0].upper()}{each[1:]}." for each in faults)
        )
    survey.bench_warnings = [each.words for each in remarks if each.is_warning]
    query = Command(SUPPLY_QUERY, re.compile(r"\S"))
    for name in supply_names(bench.fixture):
        with suppress(InstrumentError, StationError, ValueError):
            survey.supply_currents_a[name] = float(bench.send(query, name, repeatable=True).text)
