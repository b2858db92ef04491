"""The `station golden` commands."""
