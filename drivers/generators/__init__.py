"""Generator drivers, one file for each family."""
