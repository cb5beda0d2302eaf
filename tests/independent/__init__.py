"""Slow, plain methods that share no code with lifegrid, for the tests to check it against."""
