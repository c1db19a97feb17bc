"""Compiled loops that play many rounds at once."""
