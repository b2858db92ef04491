"""What stored runs say of a board: its standing, and what other limits would have made of it."""
