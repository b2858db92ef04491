"""The board database and its migrations."""

from station.store.database import Store
from station.store.selection import Selection

__all__ = ["Selection", "Store"]
