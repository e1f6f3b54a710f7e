"""Results that may stand where a coupling matrix is asked for."""

from typing import Protocol

from synth.coupling.matrix import CouplingMatrix
from synth.data.errors import InputError


class Holder(Protocol):
    """A result with one filter's matrix, such as an extraction or a multiplexer's channel."""

    @property
    def matrix(self) -> CouplingMatrix:
        """The filter."""


Target = CouplingMatrix | Holder


def as_matrix(given: Target) -> CouplingMatrix:
    """The matrix itself, or the one that a result holds."""
    matrix = getattr(given, "matrix", given)
    if not isinstance(matrix, CouplingMatrix):
        raise InputError(
            f"a {type(given).__name__} is not a coupling matrix",
            "Pass the result of synth.design, synth.extract or synth.read_matrix.",
        )
    return matrix
