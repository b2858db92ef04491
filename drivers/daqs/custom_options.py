"""A firmware's protocol, as `[daq.options]` describes it. `docs/daqs.md` explains each key."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from drivers.daqs.checksums import CHECKSUMS
from drivers.daqs.words import ByteOrder, Word
from drivers.errors import UnsupportedError
from drivers.options import Options
from drivers.roles import Codes, Layout

# Any other braces are text, as in a JSON command.
_COUNT = re.compile(r"\{(samples|bytes)(?::(\w*))?\}")
_BINARY_COUNTS: Mapping[str, tuple[int, ByteOrder]] = {
    "u16le": (2, "little"),
    "u16be": (2, "big"),
    "u32le": (4, "little"),
    "u32be": (4, "big"),
}
NOT_TEXT = re.compile(r"[\x11\x13\x80-\xff]")
_WORD_KEYS = {"word_bytes", "byte_order", "justification", "ignore_spare_bits"}


def render(template: str, counts: Mapping[str, int]) -> bytes:
    """Return the bytes of `template`, one for each character, with the counts filled in."""

    def fill(field: re.Match[str]) -> str:
        name, form = field.groups()
        if not form:
            return str(counts[name])
        try:
            return counts[name].to_bytes(*_BINARY_COUNTS[form]).decode("latin-1")
        except OverflowError:
            raise UnsupportedError(
                f"the board's {field[0]} cannot hold {counts[name]}. "
                "Ask for fewer samples in the sequence"
            ) from None

    return _COUNT.sub(fill, template).encode("latin-1")


def _counts_in(*templates: str) -> set[str]:
    return {field[1] for template in templates for field in _COUNT.finditer(template)}


def _one_byte_each(text: str) -> str:
    if (highest := max(text, default="")) > "\xff":
        raise ValueError(f"{highest!r} is not a byte. Write each byte as \\u0000 to \\u00FF")
    return text


def _known_forms(template: str) -> str:
    for field in _COUNT.finditer(template):
        if field[2] not in (None, *_BINARY_COUNTS):
            raise ValueError(f"{field[0]} has no such form. They are {', '.join(_BINARY_COUNTS)}")
    return template


Bytes = Annotated[str, AfterValidator(_one_byte_each)]
Template = Annotated[Bytes, AfterValidator(_known_forms)]


class Exchange(Options):
    send: Annotated[Template, Field(min_length=1)]
    reply: Template = ""

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, table: Any) -> Any:
        return {"send": table} if isinstance(table, str) else table


def as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


Exchanges = Annotated[list[Exchange], BeforeValidator(as_list)]


class SampleFormat(Options):
    """How a code is written, whether it was asked for or not."""

    word_bytes: Annotated[int, Field(ge=1, le=4)] = 2
    byte_order: ByteOrder = "little"
    justification: Literal["right", "left"] = "right"
    ignore_spare_bits: bool = False

    def word(self, layout: Layout) -> Word:
        if (spare_bits := 8 * self.word_bytes - layout.bits) < 0:
            raise ValueError(
                f"options.word_bytes is {self.word_bytes}, which cannot hold the "
                f"{layout.bits} bits of [board]. Give the size that the firmware sends"
            )
        shift_bits = spare_bits if self.justification == "left" else 0
        signed = layout.coding == "signed"
        return Word(self.word_bytes, self.byte_order, layout.bits, signed, shift_bits)

    def decode_words(self, data: bytes, layout: Layout, *, interleaved: bool = True) -> Codes:
        """Return the codes, with a row for each channel. Raise ValueError with what is wrong."""
        word = self.word(layout)
        if not (self.ignore_spare_bits or word.is_padded(data)):
            raise ValueError(f"words that hold more than a {layout.bits}-bit code")
        return word.decode(data, layout.channels, interleaved=interleaved)

    def refuse_idle_keys(self, framing: str, binary_keys: set[str]) -> None:
        others = _WORD_KEYS | binary_keys if framing == "lines" else {"separator"}
        if idle := sorted(self.model_fields_set & others):
            raise ValueError(f"{idle[0]} does not apply to '{framing}' framing. Remove it")


class CustomOptions(SampleFormat):
    terminator: Bytes = "\n"
    identify: Annotated[Template, Field(min_length=1)]
    identity: Annotated[Bytes, Field(min_length=1)]
    setup: Exchanges = Field(default_factory=list)
    capture: Exchanges
    record_samples: Annotated[int, Field(ge=1)] | None = None

    framing: Literal["block", "fixed", "lines"]
    header: Template = ""
    trailer: Template = ""
    checksum: str | None = None
    checksum_byte_order: ByteOrder | None = None
    separator: Literal[",", ";", " ", "\t"] = ","
    interleaved: bool = True

    @property
    def is_text_only(self) -> bool:
        """Whether a port with 7 data bits or XON/XOFF would pass everything that is said."""
        said = self.terminator + self.identify + self.identity + self.header + self.trailer
        said += "".join(_templates(self.setup + self.capture))
        has_binary_count = any(field[2] for field in _COUNT.finditer(said))
        return self.framing == "lines" and not (has_binary_count or NOT_TEXT.search(said))

    @field_validator("checksum")
    @classmethod
    def _known(cls, name: str) -> str:
        if name not in CHECKSUMS:
            raise ValueError(f"there is no checksum '{name}'. They are {', '.join(CHECKSUMS)}")
        return name

    @model_validator(mode="after")
    def _keys_apply(self) -> Self:
        self.refuse_idle_keys(self.framing, {"interleaved", "checksum_byte_order"})
        if self.checksum_byte_order and not self.checksum:
            raise ValueError("checksum_byte_order needs a checksum. Add one, or remove this key")
        return self

    @model_validator(mode="after")
    def _commands_are_whole(self) -> Self:
        endings = {"\r", "\n", self.terminator} if self.terminator else set()
        for key, commands in (
            ("identify", [self.identify]),
            ("setup", [exchange.send for exchange in self.setup]),
            ("capture", [exchange.send for exchange in self.capture]),
        ):
            if any(ending in command for command in commands for ending in endings):
                raise ValueError(
                    f"{key} has a line ending or the terminator inside a command. "
                    "Give each command by itself: the station adds the terminator"
                )
        return self

    @model_validator(mode="after")
    def _counts_are_known(self) -> Self:
        has_count = self.record_samples or _counts_in(*(each.send for each in self.capture))
        if not (self.capture and has_count):
            raise ValueError(
                "capture must say how many samples to take. Put {samples} in it, "
                "or give record_samples if the board always sends the same number"
            )
        known = {"samples"} if self.framing == "lines" else {"samples", "bytes"}
        for key, templates, allowed in (
            ("identify", [self.identify], set()),
            ("setup", _templates(self.setup), set()),
            ("capture", _templates(self.capture), known),
            ("header", [self.header], known),
            ("trailer", [self.trailer], known),
        ):
            if unknown := _counts_in(*templates) - allowed:
                raise ValueError(f"{key} has {{{min(unknown)}}}, which is unknown there. Remove it")
        return self


def _templates(exchanges: list[Exchange]) -> list[str]:
    return [template for exchange in exchanges for template in (exchange.send, exchange.reply)]
