"""Yield, capability, control charts and gauge studies. `docs/standing.md` has the definitions."""
