"""Signs of a wrong order, which the error of the fit does not show.

A flexible junction can stand in for a missing resonator, and a resonator too many can hide behind a very
strong coupling. Either way the data are met, and the entries next to the junction are wrong.
"""

from dataclasses import replace

import numpy as np

from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.multiplexer.fit import Fit
from synth.multiplexer.joint import grown
from synth.multiplexer.junction import KnownJunction
from synth.multiplexer.model import State
from synth.multiplexer.plan import MOST_RESONATORS, Plan, chebyshev_plan
from synth.multiplexer.search import explore
from synth.multiplexer.starts import first_state
from synth.multiplexer.units import matrices_of

STRONGEST = (
    1.6  # A built filter's couplings stay below this multiple of its design's; a spare one's is over 2.
)
_SUSPECT_DELAY = 1.0  # A hidden resonator adds 1.5 or more; see `_extra_delays`.
_FAINT = 1e-6  # The square of a coupling that is as good as none.
_NATURAL = 1.3  # A resonator that is really there is coupled no more strongly than this multiple.
_AS_GOOD = 4.0  # A fit with up to this multiple of the power is as good, having a stiffer junction.
_ATTEMPTS = 3


def overcoupling(state: State) -> Array:
    """For each channel, its strongest coupling over the strongest that its guess has at the same nodes."""
    ratios = []
    for plan, matrix, x in zip(state.layout.plans, state.layout.matrices, state.filters, strict=True):
        usual = abs(plan.guess.values - np.diag(plan.guess.values.diagonal())).max(axis=0)
        ratios.append(np.triu(abs(matrix.unpack(x)[0]) / np.maximum.outer(usual, usual), 1).max())
    return np.array(ratios)


def short_of_a_resonator(fit: Fit) -> list[int]:
    """The ports whose channels fit as well with one more resonator, coupled as resonators usually are."""
    plans, delays = fit.state.layout.plans, _extra_delays(fit.state)
    if fit.at_noise and len(fit.state.junction.terms) <= 1:
        return []
    suspects = (delays > _SUSPECT_DELAY) & [plan.guess.order < MOST_RESONATORS for plan in plans]
    worst = suspects & (delays == delays.max())
    for chosen in dict.fromkeys(tuple(mask) for mask in (worst, suspects) if mask.any()):
        longer = _with_more_resonators(fit, chosen)
        natural = (overcoupling(longer.state) < _NATURAL) & chosen
        if longer.power < _AS_GOOD * fit.power and natural.any():
            return [plan.port for plan, short in zip(plans, natural, strict=True) if short]
    return []


def _with_more_resonators(fit: Fit, chosen: tuple[bool, ...]) -> Fit:
    layout, junction = fit.state.layout, fit.state.junction
    plans = tuple(_longer(plan) if more else plan for plan, more in zip(layout.plans, chosen, strict=True))
    known = junction if isinstance(junction, KnownJunction) else None
    start = first_state(replace(layout, plans=plans), [plan.guess for plan in plans], fit.samples, known)
    return grown(explore(start, fit.samples, attempts=_ATTEMPTS).eased)


def _extra_delays(state: State) -> Array:
    """For each channel, the delay at its junction end beyond its guess's, in radians for each unit of Ω.

    A fit may put it in the junction, where it is the diagonal of j Jᴴ dJ/dΩ, or in the last resonator, whose
    delay of about 2 grows as the square of the weakening of its couplings.
    """
    lowpass, step = np.linspace(-1, 1, 41, retstep=True)
    delays = []
    for port, (plan, matrix) in enumerate(zip(state.layout.plans, matrices_of(state), strict=True), 1):
        column = state.junction_response(plan.band.frequency(lowpass))[:, port]
        usual, found = (np.sum(x.values[-2, :-2] ** 2) for x in (plan.guess, matrix))
        delays.append(
            2 * (usual / max(found, _FAINT) - 1) - np.angle(np.vdot(column[:-1], column[1:])) / step
        )
    return np.array(delays)


def _longer(plan: Plan) -> Plan:
    """The plan with one more resonator next to the junction, to which cross couplings may move."""
    order = plan.guess.order + 1
    crossing = [(i, order) for i, j in plan.topology.couplings if j == order - 1 and 0 < i < j - 1]
    topology = Topology(order, (*plan.topology.couplings, *crossing, (order, order + 1)))
    return chebyshev_plan(plan.port, topology, plan.band.f0, plan.band.bw)
