"""Minimal, computable lattices of Richards-function sections for digital filters."""

from synth.darlington.lattice.result import Lattice
from synth.darlington.lattice.stored import read_lattice
from synth.darlington.lattice.synthesis import lattice

__all__ = ["Lattice", "lattice", "read_lattice"]
