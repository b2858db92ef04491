"""Yield, capability, control charts and gauge studies. `docs/reports.md` has the definitions."""
