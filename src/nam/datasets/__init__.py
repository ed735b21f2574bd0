"""Simulated cohorts with known clusters."""

from ._files import simulate_files
from ._simulate import simulate

__all__ = ["simulate", "simulate_files"]
