"""The sequence, limits and fixture files, as validated models."""
