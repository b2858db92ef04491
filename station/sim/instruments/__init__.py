"""The emulated instruments: each turns one wire protocol into actions on the model."""
