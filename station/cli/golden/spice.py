"""`golden spice`: building a window from simulated boards."""

import math
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from station.cli import options
from station.cli.golden import options as shared
from station.cli.output import tell
from station.errors import InputError

_DEFAULT_RUNS = 200


def spice(
    files: Annotated[
        list[Path], Argument(metavar="NETLIST", help="One channel's netlist, or .raw files.")
    ],
    out: options.Out,
    widths: shared.WidthOptions,
    sequence: Annotated[
        Path | None, Option(metavar="FILE", help="Take the stimulus from this sequence.")
    ] = None,
    fixture: Annotated[
        Path | None, Option(metavar="FILE", help="Take the converter from this fixture.")
    ] = None,
    step: shared.Step = None,
    source: shared.Source = None,
    output: shared.Output = None,
    adc_range: Annotated[
        tuple[float, float] | None,
        Option(metavar="LOW HIGH", help="The converter's range, in volts at the output node."),
    ] = None,
    tolerance: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=PERCENT",
            help="For a kind, a part or a pattern of parts. Can be repeated.  "
            "[default: R=1 C=5 L=10 gain=1 offset=0.2 linearity=0.025]",
        ),
    ] = None,
    uniform: Annotated[
        bool, Option("--uniform", help="Values fill their tolerance evenly. By default it is 3σ.")
    ] = False,
    noise_lsb: Annotated[
        float, Option(metavar="RMS", callback=options.positive, help="The converter's noise.")
    ] = 0.5,
    runs: Annotated[
        int | None,
        Option(
            metavar="N", min=5, max=10_000, help=f"Runs to simulate.  [default: {_DEFAULT_RUNS}]"
        ),
    ] = None,
    seed: Annotated[int, Option(metavar="N", min=0, help="Decides the random draws.")] = 0,
) -> None:
    """Build a window from a Monte Carlo run of a netlist in ngspice, or from .raw files.

    \b
    Example:
      station golden spice fixtures/virtual-board.cir --tolerance C=2 --out limits/spice.json
    """
    from station.spice.fault_simulation import with_faults
    from station.spice.monte_carlo import ConverterModel, boards_from_netlist
    from station.spice.netlist import read_netlist
    from station.spice.raw_boards import RawRuns
    from station.spice.raw_file import is_raw
    from station.spice.setup import SimulatedTest
    from station.spice.simulator import Simulator
    from station.spice.tolerances import Tolerances

    width = widths.width()
    tolerances = Tolerances.parse(tolerance or (), uniform=uniform)
    if bool(sequence) != bool(fixture) or (step and not sequence):
        raise InputError("The conditions come from both --sequence and --fixture. Give both.")
    if adc_range and not 0 < abs(adc_range[1] - adc_range[0]) < math.inf:
        raise InputError("--adc-range needs two different voltages, such as 0 3.3.")
    setup = SimulatedTest.read(sequence, fixture, step) if sequence and fixture else None

    simulator = None
    if len(files) > 1 or files[0].suffix.lower() == ".raw" or is_raw(files[0]):
        if runs or source:
            raise InputError("--runs and --source are for a netlist. Leave them out.")
        raw = RawRuns.read(files, output, setup.step.frequency_hz if setup else None)
        setup = setup or SimulatedTest.assumed(frequency_hz=raw.frequency_hz)
        candidates = raw.boards(ConverterModel(setup, tolerances, noise_lsb, seed, adc_range))
    else:
        netlist = read_netlist(files[0], source, output)
        setup = setup or SimulatedTest.assumed(netlist.source_centre_v, netlist.source_swing_v)
        simulator = Simulator(netlist, setup.stimulus, setup.period_samples)
        converter = ConverterModel(setup, tolerances, noise_lsb, seed, adc_range)
        with shared.simulating("run") as progress:
            candidates = boards_from_netlist(simulator, converter, runs or _DEFAULT_RUNS, progress)
    window = candidates.window(width, pool_channels=True, tested_channels=len(setup.board.channels))
    if simulator:
        parts = tolerances.parts_pct(simulator.netlist)
        with shared.simulating("fault") as progress:
            window = with_faults(window, simulator, parts, progress)
    shared.save_window(window, out, candidates.warnings)
    if not sequence:
        tell("The stimulus and the converter are assumed. Give --sequence and --fixture for yours.")
