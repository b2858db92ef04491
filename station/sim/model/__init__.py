"""The physics. It knows no protocol, and only the emulated instruments act on it."""
