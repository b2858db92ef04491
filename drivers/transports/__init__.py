"""Byte links to instruments, on which every wait has a deadline."""

from drivers.transports.addresses import asrl_port, is_visa
from drivers.transports.base import Transport
from drivers.transports.serial_settings import SerialSettings


def transport_for(
    role: str,
    address: str,
    *,
    timeout_s: float = 2.0,
    serial: SerialSettings | None = None,
    visa_library: str = "@py",
) -> Transport:
    """Return an unopened link to a VISA resource name, a serial port or a pyserial URL."""
    serial = serial or SerialSettings()
    if address.startswith("simulated://"):
        from drivers.transports.simulated import SimulatedTimeTransport

        return SimulatedTimeTransport(role, address, timeout_s)
    # pyvisa-py would only call pyserial, a byte at a time and with no way to set DTR or RTS.
    port = asrl_port(address) if visa_library == "@py" else None
    # Imported on demand, as PyVISA is slow to load.
    if is_visa(address) and port is None:
        from drivers.transports.visa import VisaTransport

        return VisaTransport(role, address, timeout_s, serial, visa_library)
    from drivers.transports.serial import SerialTransport

    return SerialTransport(role, address, timeout_s, serial, port or address)


__all__ = ["Transport", "transport_for"]
