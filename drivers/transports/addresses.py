"""What kind of link an address names."""

import re

_ASRL = re.compile(r"ASRL(.+)::INSTR", re.IGNORECASE)


def is_visa(address: str) -> bool:
    return "::" in address and "://" not in address


def is_tcp(address: str) -> bool:
    return address.lower().startswith(("socket://", "simulated://", "tcpip"))


def is_serial(address: str) -> bool:
    """Return whether the link has a baud rate and the other `SerialSettings`."""
    return address.upper().startswith("ASRL") if is_visa(address) else not is_tcp(address)


def asrl_port(address: str) -> str | None:
    """Return the port that a VISA serial resource names: COM3 for `ASRL3::INSTR`."""
    if not (match := _ASRL.fullmatch(address)):
        return None
    return f"COM{match[1]}" if match[1].isdigit() else match[1]
