"""The statistics of good boards. Arrays go in, indexed by board first, and nothing is stored."""
