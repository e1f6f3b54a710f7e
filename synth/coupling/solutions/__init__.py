"""Every coupling matrix of a topology that has a given response."""

from synth.coupling.solutions.result import Merit, TopologySolutions
from synth.coupling.solutions.solve import solve_topology

__all__ = ["Merit", "TopologySolutions", "solve_topology"]
