"""The limits that need no population: faults that no good board has at all."""

from collections.abc import Sequence

import tomlkit

from station.config.board import Board
from station.steps.base import Step


def fixed_names(step: Step) -> list[str]:
    """Return those of a step's measurements that must be zero."""
    return [name for name, quantity in step.limitable_quantities().items() if quantity.defect]


def fixed_limits(steps: Sequence[tuple[Step, Board]]) -> str:
    """Return a limits file with only these limits. Good boards are first tested under it."""
    lines = ["# What no good board has at all. The other limits come from a population."]
    for step, _ in steps:
        if names := fixed_names(step):
            lines += ["", f"[{tomlkit.key(step.name).as_string()}]"]
            lines += [f"{name} = {{ high = 0 }}" for name in names]
    return "\n".join(lines) + "\n"
