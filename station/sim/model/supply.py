"""A bench supply that holds its voltage until the load reaches its current limit."""

from dataclasses import dataclass


@dataclass(frozen=True)
class OperatingPoint:
    voltage_v: float
    current_a: float
    limiting: bool = False


@dataclass
class Supply:
    output: bool = True
    voltage_v: float = 12.0
    limit_a: float = 1.0

    def unloaded(self) -> OperatingPoint:
        return OperatingPoint(self.voltage_v if self.output else 0.0, 0.0)

    def loaded(self, load_a: float, minimum_v: float) -> OperatingPoint:
        """Return the output into linear regulators.

        They draw `load_a` from `minimum_v` up, and act as a resistor below that.
        """
        voltage_v = self.unloaded().voltage_v
        current_a = load_a * min(1.0, voltage_v / minimum_v)
        if current_a > 0 and current_a >= self.limit_a:
            return OperatingPoint(minimum_v * self.limit_a / load_a, self.limit_a, limiting=True)
        return OperatingPoint(voltage_v, current_a)
