"""The limits that need no population: faults that no good board has at all."""

from collections.abc import Sequence

import tomlkit

from station.config.board import Board
from station.runs import GLITCHES
from station.steps.base import Step

FIXED = {
    "missing_codes": "missing codes",
    "stuck_bits": "stuck bits",
    "reversal_lsb": "codes that fall as the input rises",
    "spikes": "spikes",
    GLITCHES: "glitches",
}
"""By measurement, the fault that it shows if it is above zero."""


def fixed_names(step: Step) -> list[str]:
    """Return those of a step's measurements that must be zero."""
    if step.measures_board:
        return []
    return [name for name in FIXED if name == GLITCHES or name in step.measurement_units()]


def fixed_limits(steps: Sequence[tuple[Step, Board]]) -> str:
    """Return a limits file with only these limits. Good boards are first tested under it."""
    lines = ["# What no good board has at all. The other limits come from a population."]
    for step, _ in steps:
        if names := fixed_names(step):
            lines += ["", f"[{tomlkit.key(step.name).as_string()}]"]
            lines += [f"{name} = {{ high = 0 }}" for name in names]
    return "\n".join(lines) + "\n"
