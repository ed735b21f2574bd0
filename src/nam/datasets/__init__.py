"""Simulated cohorts with known clusters."""

from ._simulate import simulate

__all__ = ["simulate"]
