"""What happens to a run once it is stored: the user's command, and sync in the background."""

from station.handoff.service import Handoff

__all__ = ["Handoff"]
