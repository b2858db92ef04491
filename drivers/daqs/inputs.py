"""The `inputs` option: which of a DAQ's inputs each of the board's channels is."""

from collections.abc import Hashable, Sequence


def check_inputs(inputs: Sequence[Hashable] | None, channels: int) -> None:
    if inputs is not None and not len(inputs) == len(set(inputs)) == channels:
        raise ValueError(
            f"options.inputs is {inputs}. "
            f"Name a different input for each of the {channels} channels of [board]"
        )


def scan_positions(numbers: Sequence[int]) -> list[int]:
    """Return the place of each input in a scan that goes from the lowest number to the highest."""
    scan = sorted(numbers)
    return [scan.index(number) for number in numbers]
