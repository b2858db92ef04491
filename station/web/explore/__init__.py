"""The engineers' pages: the line, its measurements and its boards. They change nothing."""
