"""From a fixture and known-good boards to a sequence, its limits and its window."""
