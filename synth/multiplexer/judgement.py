"""Whether a fit is to be believed, and what the user should know about it."""

import numpy as np

from synth.coupling.matrix import CouplingMatrix, node_names
from synth.data.check import Check
from synth.multiplexer.fit import Fit
from synth.multiplexer.junction import LosslessJunction
from synth.multiplexer.plan import Plan


def checks_of(fit: Fit, limit: float) -> list[Check]:
    """Each channel's error, against `limit` beside the noise."""
    ceiling = float(np.hypot(limit, np.sqrt(fit.noise_power)))
    advice = "The order, the band or the topology is likely wrong, for this channel or a neighbour."
    return [
        Check(f"port {plan.port} against data", float(error), ceiling, "complex rms", advice)
        for plan, error in zip(fit.state.layout.plans, fit.channel_errors(), strict=True)
    ]


def notes_of(fit: Fit, matrices: list[CouplingMatrix]) -> list[str]:
    """What is not determined."""
    return []


def undetermined(matrix: CouplingMatrix) -> list[tuple[int, int]]:
    """The entries (i, j), i ≤ j, whose standard error is infinite."""
    errors = np.zeros(matrix.values.shape) if matrix.uncertainty is None else matrix.uncertainty
    return [(i, j) for i, j in np.argwhere(np.triu(np.isinf(errors))).tolist()]


def in_words(matrix: CouplingMatrix) -> str:
    """The undetermined entries, such as "resonator 4, coupling 4-L"."""
    names = node_names(matrix.order)
    return ", ".join(
        f"resonator {i}" if i == j else f"coupling {names[i]}-{names[j]}" for i, j in undetermined(matrix)
    )
