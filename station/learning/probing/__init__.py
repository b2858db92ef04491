"""Finding out what a board is like, from the fixture alone.

Signals are a fifth of full scale until the board has shown that it is what the fixture says.
"""
