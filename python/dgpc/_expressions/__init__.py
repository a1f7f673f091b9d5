"""Turns text and traced NumPy code into a tape: a list of elementary operations."""
