"""A stream of samples, as `[daq.options]` describes it. `docs/daqs.md` explains each key."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from drivers.daqs.custom_options import NOT_TEXT, Bytes, SampleFormat, as_list

_Place = Annotated[int, Field(ge=0)]
_PACKET_KEYS = {"packet_bytes", "header", "trailer", "counter_at", "samples_at"}


class StreamOptions(SampleFormat):
    framing: Literal["lines", "packets"]
    start: Bytes = ""
    stop: Bytes = ""
    terminator: Bytes = "\n"

    packet_bytes: Annotated[int, Field(ge=1, le=4096)] = 1
    header: Bytes = ""
    trailer: Annotated[list[Bytes], BeforeValidator(as_list)] = Field([""], min_length=1)
    """Any one of these ends a packet."""
    counter_at: _Place | None = None
    samples_at: _Place | None = None

    @property
    def is_text_only(self) -> bool:
        said = self.start + self.stop + self.terminator
        return self.framing == "lines" and not NOT_TEXT.search(said)

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        self.refuse_idle_keys(self.framing, _PACKET_KEYS)
        if self.stop and not self.start:
            raise ValueError("stop needs a start. Add one, or remove this key")
        if self.framing == "packets" and "packet_bytes" not in self.model_fields_set:
            raise ValueError("packet_bytes is missing. Give the length of a whole packet")
        if self.framing == "packets" and not (
            self.header or all(self.trailer) or self.counter_at is not None
        ):
            raise ValueError("nothing marks a packet. Give its header, trailer or counter_at")
        return self
