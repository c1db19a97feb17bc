"""Compiled loops that play many rounds at once, in place, and allocate nothing per round.

A kernel returns the number of rounds that it completed. Fewer than asked means a bad value or divergence,
which the caller tells apart. The notation is the paper's: a is the round's row, and θ is the slope of its
loss.
"""
