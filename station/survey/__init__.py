"""What probing found out about a board, and the stimuli and waits that follow from it."""
