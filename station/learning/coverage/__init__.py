"""The smallest faults that a learned test fails, found on a good board's own captures."""
