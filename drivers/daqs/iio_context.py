"""What an IIO daemon says that it has: the XML of its PRINT command."""

import re
from dataclasses import dataclass
from math import ceil
from xml.etree.ElementTree import Element, fromstring

from drivers.daqs.words import Word

_FORMAT = re.compile(r"([bl])e:([suSU])([1-9]\d?)/(8|16|24|32)>>(\d\d?)")
_MASK_WORD_BITS = 32


@dataclass(frozen=True)
class ScanElement:
    """An input that a buffer can hold. `index` is its place in a scan, and `bit` in a mask."""

    id: str
    index: int
    bit: int
    format: str

    @property
    def word(self) -> Word | None:
        """How its samples are stored, if each is one integer of up to 32 bits."""
        if not (parts := _FORMAT.fullmatch(self.format)):
            return None
        bits, stored_bits, shift_bits = map(int, parts.groups()[2:])
        if bits + shift_bits > stored_bits:
            return None
        signed = parts[2] in "sS"
        return Word(
            stored_bits // 8, "big" if parts[1] == "b" else "little", bits, signed, shift_bits
        )


@dataclass(frozen=True)
class Device:
    id: str
    name: str
    label: str
    inputs: dict[str, ScanElement]
    attributes: dict[str, str]
    """How a command names each attribute, by how a fixture does: `name` or `input/name`."""
    channel_count: int

    def mask(self, channels: list[ScanElement]) -> str:
        digits = 8 * ceil(self.channel_count / _MASK_WORD_BITS)
        return f"{sum(1 << channel.bit for channel in channels):0{digits}x}"


@dataclass(frozen=True)
class Context:
    description: str
    devices: list[Device]
    attributes: dict[str, str]
    """Fixed facts by name, such as the firmware's version and the board's serial number."""


def parse_context(xml: bytes) -> Context:
    """Raise ValueError or SyntaxError if the XML is damaged."""
    root = fromstring(xml)
    facts = root.findall("context-attribute")
    return Context(
        root.get("description", ""),
        [_device(node) for node in root.findall("device")],
        {node.get("name", ""): node.get("value", "") for node in facts},
    )


def _device(node: Element) -> Device:
    device_id, channels = _name(node, "id"), node.findall("channel")
    attributes = _attributes(node, "", device_id)
    scanned = []
    for channel in channels:
        channel_id, is_input = _name(channel, "id"), channel.get("type") == "input"
        if is_input:
            attributes |= _attributes(channel, f"{channel_id}/", f"{device_id} INPUT {channel_id}")
        if (scan := channel.find("scan-element")) is not None:
            scanned.append(
                (int(scan.get("index", "")), channel_id, _name(scan, "format"), is_input)
            )
    # A mask counts the channels in the order of their indexes, which may have gaps.
    scanned.sort(key=lambda channel: channel[0])
    inputs = {
        channel_id: ScanElement(channel_id, index, bit, storage)
        for bit, (index, channel_id, storage, is_input) in enumerate(scanned)
        if is_input
    }
    name, label = node.get("name", device_id), node.get("label", device_id)
    return Device(device_id, name, label, inputs, attributes, len(channels))


def _attributes(node: Element, prefix: str, owner: str) -> dict[str, str]:
    names = (_name(attribute, "name") for attribute in node.findall("attribute"))
    return {prefix + name: f"{owner} {name}" for name in names}


def _name(node: Element, key: str) -> str:
    """Return a name that is fit to be put in a command."""
    if not re.fullmatch("[ -~]+", name := node.get(key, "")):
        raise ValueError(f"a {node.tag} whose {key} is {name!r}")
    return name
