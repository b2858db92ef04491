"""How a serial port is set up. `docs/daqs.md` explains each key."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from drivers.options import Options


class SerialSettings(Options):
    baud: Annotated[int, Field(gt=0)] = 115200
    data_bits: Annotated[int, Field(ge=7, le=8)] = 8
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Annotated[int, Field(ge=1, le=2)] = 1
    flow_control: Literal["none", "rts-cts", "dtr-dsr", "xon-xoff"] = "none"
    dtr: bool = True
    rts: bool = True
    keep_open: bool = False
    # pyserial asks Windows for 4096 bytes, which a fast board fills in 5 ms.
    receive_buffer_bytes: Annotated[int, Field(ge=4096, le=2**26)] = 2**20

    @property
    def bytes_per_s(self) -> float:
        return self.baud / (1 + self.data_bits + (self.parity != "none") + self.stop_bits)

    def refuse_binary(self, sender: str) -> None:
        """Raise ValueError unless the port passes every byte as it is."""
        if self.flow_control == "xon-xoff":
            raise ValueError(
                f'flow_control = "xon-xoff" would take the bytes 11 and 13 hex out of {sender}. '
                'Use "rts-cts" or "none"'
            )
        if self.data_bits != 8:
            raise ValueError(f"data_bits = {self.data_bits} would cut a bit off {sender}. Use 8")

    @model_validator(mode="after")
    def _lines_have_one_use(self) -> Self:
        for line in ("dtr", "rts"):
            if line in self.flow_control and not getattr(self, line):
                raise ValueError(
                    f'flow_control = "{self.flow_control}" drives {line.upper()} itself. '
                    f"Remove {line}"
                )
        return self
