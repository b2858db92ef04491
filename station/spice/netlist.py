"""What the station needs to know of a circuit: its parts, where to drive it, and where to read."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from station.errors import InputError, suggest
from station.spice.cards import PARASITIC_MARK, plotted_nodes, read_cards

_INPUT_NAMES = ("in", "vin", "input", "ain")
_OUTPUT_NAMES = ("out", "vout", "output", "adc")
_TOLERANCE = re.compile(r"\stol\s*=\s*(\d*\.?\d+)%?", re.IGNORECASE)
_SIGNAL = re.compile(r"\b(ac\b(?!\s+0(\s|$))|pulse|sine?|pwl|exp)", re.IGNORECASE)
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)([mu]?)v?")
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6}
_MAX_DEPTH = 30


@dataclass(frozen=True)
class Part:
    """A resistor, capacitor or inductor."""

    name: str
    """With the subcircuits that it is in, as in X1.R2."""
    nodes: tuple[str, str]
    tolerance_pct: float | None
    """As the netlist states it with tol=."""
    in_model: bool
    """Whether it belongs to the model of a component such as an op-amp, and not to the board."""

    @property
    def kind(self) -> str:
        return self.name.rpartition(".")[2][0].upper()


@dataclass(frozen=True)
class Netlist:
    path: Path
    cards: tuple[str, ...]
    """The circuit without its source, which the station replaces with its own square wave."""
    parts: tuple[Part, ...]
    source: str
    source_nodes: tuple[str, str]
    source_centre_v: float
    source_swing_v: float | None
    output_nodes: tuple[str, str]


@dataclass
class _Circuit:
    pins: list[str] = field(default_factory=list)
    elements: list[list[str]] = field(default_factory=list)

    @property
    def is_model(self) -> bool:
        """Whether this subcircuit models a component, such as an op-amp.

        A model has transistors or current sources, or amplifies between two of its pins.
        """
        for name, *words in self.elements:
            kind, sensed = name[0].upper(), re.split(r"[\s(),]+", " ".join(words[2:]).lower())
            inputs = set(sensed) & set(self.pins) - {word.lower() for word in words[:2]}
            if kind not in "RCLKXDVEB" or (kind in "EB" and len(inputs) >= 2):
                return True
        return False


def read_netlist(path: Path, source: str | None = None, output: str | None = None) -> Netlist:
    """Read a netlist. `source` is a voltage source or a node, and `output` one node or two."""
    cards = read_cards(path)
    top, subcircuits = _circuits(cards)
    if not top.elements:
        raise InputError(f"{path} has no circuit in it. Give a SPICE netlist.")
    nodes = list(dict.fromkeys(node for words in top.elements for node in _nodes(words)))
    try:
        driven = _source(top, nodes, source)
        plotted = plotted_nodes(path).intersection(nodes) - {driven[1].lower()}
        if not output and len(plotted) == 1 and not _conventional_node(nodes, _OUTPUT_NAMES):
            (output,) = plotted
        output_nodes = choose_output(nodes, output)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    centre_v, swing_v = _source_levels_v(" ".join(driven[3:]).lower())
    shared = {"0", "gnd"}.union(
        *(card.lower().split()[1:] for card in cards if card.lower().startswith(".global"))
    )
    parts = _parts(top, subcircuits, "", {node: node for node in shared}, in_model=False)
    return Netlist(
        path=path,
        cards=tuple(_TOLERANCE.sub("", card) for card in cards if card.split() != driven),
        parts=tuple({part.name: part for part in parts}.values()),
        source=driven[0],
        source_nodes=(driven[1], driven[2]),
        source_centre_v=centre_v,
        source_swing_v=swing_v,
        output_nodes=output_nodes,
    )


def choose_output(nodes: list[str], given: str | None) -> tuple[str, str]:
    """Return the node that the converter reads, and the one that it is read against."""
    if given:
        first, _, second = re.sub(r"^v\((.*)\)$", r"\1", given.strip(), flags=re.I).partition(",")
        return _look_up(first, nodes, "node"), _look_up(second, nodes, "node") if second else "0"
    found = nodes[0] if len(nodes) == 1 else _conventional_node(nodes, _OUTPUT_NAMES)
    if found:
        return found, "0"
    raise InputError(
        "it is not clear which node the converter reads. Name it with --output. "
        f"Choose from: {', '.join(node for node in nodes if node != '0')}."
    )


def _look_up(name: str, choices: list[str], what: str) -> str:
    for choice in choices:
        if choice.lower() == name.strip().lower():
            return choice
    raise InputError(f"there is no {what} '{name}'. {suggest(name, choices)}")


def _conventional_node(nodes: list[str], usual: tuple[str, ...]) -> str | None:
    """Return the only node with a name in `usual`, or else the only one with such a word in it."""
    words = {node: re.split(r"[\W_]+", node.lower().lstrip("/")) for node in nodes}
    exact = [node for node in nodes if "".join(words[node]) in usual]
    found = exact or [node for node in nodes if set(words[node]) & set(usual)]
    # A node that ends in a sign is half of a pair.
    return found[0] if len(found) == 1 and found[0][-1] not in "+-" else None


def _source(top: _Circuit, nodes: list[str], given: str | None) -> list[str]:
    """Return the words of the source to replace, or of a new one if the input has none."""
    sources = [words for words in top.elements if words[0][0] in "Vv" and len(words) >= 3]
    signals = [words for words in sources if _SIGNAL.search(" ".join(words[3:]))]
    if given:
        place = _look_up(given, [words[0] for words in sources] + nodes, "voltage source or node")
    elif len(signals) == 1:
        return signals[0]
    elif not (place := _conventional_node(nodes, _INPUT_NAMES) or ""):
        if len(sources) == 1 and not any(words[0][0] in "XxQqMmJj" for words in top.elements):
            return sources[0]
        raise InputError(
            "it is not clear where the generator is connected. Name its voltage source or "
            f"its node with --source. {suggest('', [words[0] for words in sources] or nodes)}"
        )
    for words in sources:
        if place.lower() in (words[0].lower(), words[1].lower()):
            return words
    if signals and not given:
        raise InputError(
            "several sources carry a signal. Name the generator with --source. "
            f"{suggest('', [words[0] for words in signals])}"
        )
    return ["Vgenerator", place, "0"]


def _source_levels_v(specification: str) -> tuple[float, float | None]:
    """Return the middle of what a source applies, and its swing, where they are plain numbers."""
    words = re.split(r"[\s(),=]+", specification)

    def numbers(after: int) -> Iterator[float]:
        for word in words[after:]:
            if not (match := _NUMBER.fullmatch(word)):
                return
            yield float(match[1]) * _PREFIXES[match[2]]

    for index, word in enumerate(words, 1):
        match word, list(numbers(index)):
            case "pulse", [first, second, *_]:
                return (first + second) / 2, abs(second - first)
            case "sin" | "sine", [offset, peak, *_]:
                return offset, 2 * abs(peak)
    return next(numbers(words.index("dc") + 1 if "dc" in words else 0), 0.0), None


def _circuits(cards: list[str]) -> tuple[_Circuit, dict[str, _Circuit]]:
    open_circuits, subcircuits = [_Circuit()], {}
    for card in cards:
        words = card.split()
        if words[0].lower() == ".subckt" and len(words) > 1:
            pins = [pin.lower() for pin in _before_parameters(words)[2:]]
            subcircuits[words[1].lower()] = _Circuit(pins)
            open_circuits.append(subcircuits[words[1].lower()])
        elif words[0].lower() == ".ends" and len(open_circuits) > 1:
            open_circuits.pop()
        elif not card.startswith("."):
            open_circuits[-1].elements.append(words)
    return open_circuits[0], subcircuits


def _before_parameters(words: list[str]) -> list[str]:
    return re.split(r"\sparams:|\s\S+\s*=", " ".join(words), flags=re.IGNORECASE)[0].split()


def _nodes(words: list[str]) -> list[str]:
    kind = words[0][0].upper()
    found = _before_parameters(words)[1:-1] if kind == "X" else words[1 : 4 if kind in "QJM" else 3]
    return [] if kind == "K" or PARASITIC_MARK in words[0] else [node.lower() for node in found]


def _parts(
    circuit: _Circuit,
    subcircuits: Mapping[str, _Circuit],
    prefix: str,
    outer_nodes: Mapping[str, str],
    *,
    in_model: bool,
) -> Iterator[Part]:
    """Yield the parts of a circuit and its subcircuits, with nodes as ngspice flattens them."""
    for words in circuit.elements:
        name, kind = prefix + words[0], words[0][0].upper()
        nodes = [outer_nodes.get(node, prefix + node) for node in _nodes(words)]
        if kind in "RCL" and len(nodes) == 2:
            stated = _TOLERANCE.search(" ".join(words))
            yield Part(name, (nodes[0], nodes[1]), float(stated[1]) if stated else None, in_model)
        elif kind == "X" and (inner := subcircuits.get(_before_parameters(words)[-1].lower())):
            if prefix.count(".") > _MAX_DEPTH:
                raise InputError(f"The subcircuit of {words[0]} contains itself. Correct it.")
            pins = {k: v for k, v in outer_nodes.items() if k not in circuit.pins}
            pins |= dict(zip(inner.pins, nodes, strict=False))
            yield from _parts(
                inner, subcircuits, f"{name}.", pins, in_model=in_model or inner.is_model
            )
