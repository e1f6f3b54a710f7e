"""Whether a fit is to be believed, and what the user should know about it."""

from collections.abc import Iterator, Sequence

import numpy as np

from synth.coupling.matrix import CouplingMatrix, node_names
from synth.data.arrays import Array
from synth.data.check import Check
from synth.multiplexer.fit import Fit
from synth.multiplexer.junction import KnownJunction
from synth.multiplexer.orders import STRONGEST, overcoupling, short_of_a_resonator
from synth.multiplexer.plan import Plan

_MODEL_ERROR = 1e-3  # A smooth residual below this rms is not worth a word.


def data_checks(fit: Fit, limit: float, advice: str) -> list[Check]:
    """Each channel's error, against `limit` beside the noise."""
    ceiling = float(np.hypot(limit, np.sqrt(fit.noise_power)))
    errors = fit.channel_errors()
    return [
        Check(
            f"port {plan.port} against data",
            float(error),
            ceiling,
            "complex rms",
            advice * bool(error == errors.max()),
        )
        for plan, error in zip(fit.state.layout.plans, errors, strict=True)
    ]


def order_checks(fit: Fit, direct: Fit, errors: Sequence[Array]) -> list[Check]:
    """That no channel has a resonator too many or too few, and that the data determine its outer part."""
    plans, ratios, short = fit.state.layout.plans, overcoupling(fit.state), short_of_a_resonator(direct)
    left_open = [
        int(np.triu(np.isinf(error[np.ix_(~plan.inner, ~plan.inner)])).sum())
        for plan, error in zip(plans, errors, strict=True)
    ]
    spare = f"The order of port {plans[np.argmax(ratios)].port} is likely too high, or its --bw too narrow."
    missing = f"The order of port {', '.join(map(str, short))} is likely too low: one more resonator fits."
    vague = (
        f"The data do not determine port {plans[np.argmax(left_open)].port}: its order may be too high, "
        "its topology too rich, or the sweep too noisy."
    )
    return [
        Check("spare resonators", float(ratios.max()), STRONGEST, "coupling over usual", spare),
        Check("missing resonators", len(short), 0, "count", missing),
        Check("open entries", sum(left_open), 0, "count", vague),
    ]


def fit_notes(fit: Fit, matrices: Sequence[CouplingMatrix]) -> Iterator[str]:
    """What is undetermined, and what else limits the answer."""
    for plan, matrix in zip(fit.state.layout.plans, matrices, strict=True):
        if hidden := in_words(matrix):
            yield f"Undetermined on port {plan.port}: {hidden}."
    if not isinstance(fit.state.junction, KnownJunction):
        source = "the target's" if fit.state.layout.plans[0].designed else "a Chebyshev filter's"
        yield (
            "The junction hides the resonator next to it, and their coupling: the values given for those are "
            f"{source}, not measured. Give --junction to determine them."
        )
    elif not fit.state.junction.flush:
        yield "The filters do not start at the junction's reference planes, so a line was fitted on each arm."
    if not fit.at_noise and fit.excess > _MODEL_ERROR:
        yield (
            f"The model misses the data by {fit.excess:.2g} rms beyond the noise, as it does with stray or "
            "dispersive couplings. The standard errors allow for that."
        )


def branch_note(plan: Plan) -> str:
    """What to say of a channel for which several matrices fit alike."""
    choice = (
        "this is the nearest to the target"
        if plan.designed
        else "the errors span them, and --target picks one"
    )
    return f"Several matrices of the topology of port {plan.port} have the same response: {choice}."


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
