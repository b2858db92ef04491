"""Byte links to instruments, on which every wait has a deadline."""

from drivers.transports.base import Transport


def transport_for(
    role: str,
    address: str,
    *,
    timeout_s: float = 2.0,
    baud: int = 115200,
    visa_library: str = "@py",
) -> Transport:
    """Return an unopened link to a VISA resource name, a serial port or a pyserial URL."""
    # Imported on demand, as PyVISA is slow to load.
    if "::" in address and "://" not in address:
        from drivers.transports.visa import VisaTransport

        return VisaTransport(role, address, timeout_s, baud, visa_library)
    from drivers.transports.serial import SerialTransport

    return SerialTransport(role, address, timeout_s, baud)


__all__ = ["Transport", "transport_for"]
