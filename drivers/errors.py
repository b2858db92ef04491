"""What a driver raises. Each message names the instrument and what to check."""


class InstrumentError(Exception):
    """The instrument did not do what it was asked."""


class LinkError(InstrumentError):
    """A message was lost or damaged. Reconnecting and asking again is safe, and may work."""


class SilenceError(LinkError):
    """No complete reply came in time."""


class UnsupportedError(InstrumentError):
    """This model cannot do what the sequence asks, however often it is tried."""
