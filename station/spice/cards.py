"""Prepare a netlist for ngspice: one card a line, includes expanded and analyses removed."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from station.errors import InputError
from station.text import read_text

# Analyses and their output. The station adds its own.
_DROPPED = re.compile(
    r"\.(ac|backanno|dc|disto|end|fft|four|meas|measure|net|noise|op|plot|print|probe|pss|pz"
    r"|save|sens|sp|step|tf|title|tran|wave|width)(\s|$)",
    re.IGNORECASE,
)
_OUTPUT = re.compile(r"\.?(meas|measure|plot|print|probe|save|wrdata|write)\s")
_VOLTAGE = re.compile(r"\bv(?:db|m|p)?\(\s*([^\s,()]+)\s*\)")
_COMMENT = re.compile(r"^\s*[*#$].*|;.*|\s\$(\s.*|$)")
_QUOTED_OR_WORD = re.compile(r""""([^"]*)"|'([^']*)'|(\S+)""")
# LTspice includes these libraries whether or not they are needed, so they may be absent. If one
# is needed, ngspice reports the missing model.
_LTSPICE_STOCK = re.compile(r"\bstandard\.(bjt|dio|jft|mos)$", re.IGNORECASE)
# LTspice's annotations on a part, which ngspice refuses.
_NOTES = re.compile(r"""\s(mfg|pn|type|pwr|irms|ipk)\s*=\s*("[^"]*"|\S+)""", re.IGNORECASE)
_RATED_VOLTAGE = re.compile(r"\sv\s*=\s*\S+", re.IGNORECASE)
_PARASITIC = re.compile(r"\s(rser|lser|rpar|cpar)\s*=\s*(\{[^}]*\}|\S+)", re.IGNORECASE)
# ngspice reads 4k7 as a part's value, but not in a formula.
_INFIX_VALUE = re.compile(r"(?<![\w.])(\d+)(meg|[kmunp])(\d+)(?![\w.])", re.IGNORECASE)
_SPELLING = str.maketrans({"µ": "u", "\u03bc": "u", "§": "_", "\xa0": " ", "Ω": "", "\u2126": ""})

PARASITIC_MARK = "_parasitic_"


def read_cards(path: Path) -> list[str]:
    """Return the circuit's cards. The first line of a netlist is its title, and is not one."""
    title, *lines = read_text(path).split("\n")
    if title.startswith("Version ") and any(line.startswith("SHEET") for line in lines[:3]):
        raise InputError(f"{path} is a schematic. In LTspice, save View > SPICE Netlist instead.")
    if re.match(r"\s*\.(inc|include|lib|param|subckt)\s", title, re.IGNORECASE):
        lines.insert(0, title)
    cards = _expand(_join_continuations(lines), (path,))
    return [new for card in cards for new in _from_ltspice(card.translate(_SPELLING))]


def plotted_nodes(path: Path) -> set[str]:
    """Return the nodes whose voltage the netlist's own analyses print, plot or measure."""
    outputs = filter(_OUTPUT.match, _join_continuations(read_text(path).lower().split("\n")))
    return {node for card in outputs for node in _VOLTAGE.findall(card)}


def _join_continuations(lines: Iterable[str]) -> list[str]:
    cards: list[str] = []
    for line in lines:
        text = _COMMENT.sub("", line).strip()
        if text.startswith("+") and cards:
            cards[-1] += f" {text[1:]}"
        elif text:
            cards.append(text)
    return cards


def _expand(cards: list[str], chain: tuple[Path, ...]) -> Iterator[str]:
    """Yield the cards of the last file in `chain`, with those of the files that it names."""
    remaining = iter(cards)
    for card in remaining:
        keyword = card.split()[0].lower()
        if keyword == ".control":
            if not any(each.lower().startswith(".endc") for each in remaining):
                raise InputError(f"{chain[-1]}: a .control block has no .endc. Add it.")
        elif keyword in (".inc", ".include", ".lib"):
            yield from _included(card, chain)
        elif not _DROPPED.match(card):
            yield card


def _included(card: str, chain: tuple[Path, ...]) -> Iterator[str]:
    words = ["".join(groups) for groups in _QUOTED_OR_WORD.findall(card)][1:]
    # LTspice leaves a path with spaces unquoted. Otherwise a second word names a section.
    whole = _find_include(" ".join(words), chain[-1].parent)
    path = whole or _find_include(" ".join(words[:-1]), chain[-1].parent)
    if not path and _LTSPICE_STOCK.search(card):
        return iter(())
    if not path:
        raise InputError(
            f"{chain[-1]}: the file in '{card}' was not found. "
            "Copy it beside the netlist, or remove the line if nothing uses it."
        )
    if chain.count(path) > 8:
        raise InputError(f"{path} includes itself. Remove the line '{card}'.")
    cards = _join_continuations(read_text(path).split("\n"))
    if not whole:
        heads = [each.lower().split() for each in cards]
        if (opening := [".lib", words[-1].lower()]) not in heads:
            raise InputError(f"{path} has no section '{words[-1]}'. Correct the line '{card}'.")
        start = heads.index(opening) + 1
        end = next((i for i in range(start, len(heads)) if heads[i][0] == ".endl"), None)
        cards = cards[start:end]
    return _expand(cards, (*chain, path))


def _find_include(name: str, folder: Path) -> Path | None:
    """Look where the card says, then beside the netlist: the path may be another computer's."""
    written = Path(name.replace("\\", "/"))
    beside = (each for each in folder.iterdir() if each.name.lower() == written.name.lower())
    return next((path for path in (folder / written, *beside) if path.is_file()), None)


def _from_ltspice(card: str) -> Iterator[str]:
    """Yield the card without LTspice's notes, and its parasitics as elements of their own."""
    card = _INFIX_VALUE.sub(r"\1.\3\2", card) if card.lower().startswith(".param") else card
    if card[0].upper() not in "RCLVIBG" or len(card.split()) < 4:
        yield card
        return
    card = _NOTES.sub("", card)
    if card[0].upper() == "C":
        card = _RATED_VOLTAGE.sub("", card)
    name, first, second, *rest = _PARASITIC.sub("", card).split()
    inner = second
    for key, value in _PARASITIC.findall(card):
        extra = f"{key}{PARASITIC_MARK}{name}"
        if not value.strip("0."):
            continue
        if key.lower().endswith("par"):
            yield f"{extra} {first} {second} {value}"
        else:
            yield f"{extra} n{extra} {inner} {value}"
            inner = f"n{extra}"
    yield " ".join([name, first, inner, *rest])
