"""Minimal, computable lattices of Richards-function sections for digital filters.

`synthesis` leads through the others: `transfer` or `analogue` gives H(z), `richards` extracts its sections
into a `structure`, and the `result` offers `filtering` and `rounding`.
"""

from synth.lattices.result import Lattice
from synth.lattices.synthesis import lattice

__all__ = ["Lattice", "lattice"]
