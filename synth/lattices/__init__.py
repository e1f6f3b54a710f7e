"""Minimal, computable lattices of Richards-function sections for digital filters."""

from synth.lattices.result import Lattice
from synth.lattices.synthesis import lattice

__all__ = ["Lattice", "lattice"]
