"""Coordinate ascent on the evidence lower bound, and assignment with its result."""
