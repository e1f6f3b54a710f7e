"""What may stand for a target: a design, or the extraction of a golden unit."""

from synth.coupling.extraction import Extraction
from synth.coupling.matrix import CouplingMatrix
from synth.data.errors import InputError

Target = CouplingMatrix | Extraction


def as_matrix(target: Target) -> CouplingMatrix:
    """The matrix of a target."""
    if isinstance(target, Extraction):
        return target.matrix
    if not isinstance(target, CouplingMatrix):
        raise InputError(
            f"a {type(target).__name__} is not a coupling matrix",
            "Pass the result of synth.design, synth.extract or synth.read_matrix.",
        )
    return target
