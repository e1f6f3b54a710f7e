"""Whether each channel has the right number of resonators.

The error of the fit does not show a wrong order. A flexible junction can stand in for a missing resonator,
and a spare resonator can hide behind a very strong coupling, or a very weak one. Either way the data are met,
and the couplings next to the junction are wrong, so each of the two has a check of its own.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.data.check import NO_ADVICE, Check
from synth.data.findings import Call, Finding
from synth.multiplexer.diagnostics import with_tried_cures
from synth.multiplexer.estimate import Estimate
from synth.multiplexer.fit import MultiplexerFit
from synth.multiplexer.junction import KnownJunction
from synth.multiplexer.model import Multiplexer
from synth.multiplexer.plan import MOST_RESONATORS, Plan, chebyshev_plan
from synth.multiplexer.search import best_minimum, first_guess
from synth.multiplexer.selection import Selection, with_best_junction

# As multiples of the nominal couplings. A built filter's stay below the first, while a spare resonator's is
# usually over 2. A resonator that a trial has added must stay below the second, to count as really there.
_STRONGEST, _NATURAL = 1.6, 1.3
_WEAKEST = 0.25  # A resonator that hangs on a smaller share of the nominal coupling is no part of the filter.
_SUSPECT_DELAY = 0.7  # In radians for each unit of Ω: a third of the delay that a resonator adds.
_NO_COUPLING = 1e-6  # The square of a coupling that is as good as none, which guards a division.
_AS_GOOD = 2.0  # A longer filter may leave this multiple of the rms error, since its junction is stiffer.
_ATTEMPTS = 3  # Starts for a trial of a longer filter. They are few, since a right order has to pay for them.


class Orders(NamedTuple):
    """For each channel, the `ratios` of its oddest coupling, and whether it is `short` of a resonator."""

    ratios: Array
    short: Array

    @classmethod
    def of(cls, selection: Selection) -> "Orders":
        """What a fit that meets the data says of the orders."""
        return cls(_oddness(selection.best.multiplexer), _short_of_a_resonator(selection))

    @property
    def changes(self) -> Array:
        """What to add to each order."""
        return self.short.astype(int) - (self.ratios > _STRONGEST)

    def checks(self, estimate: Estimate, cures: Sequence[Call]) -> list[Check]:
        """That no channel has a resonator too many or too few, and that the data determine its outer part."""
        plans, advice = estimate.fit.layout.plans, "Check that channel's settings against its design."
        cause = (
            "The order of port {port} is likely too high, or its bandwidth too narrow: a coupling is far "
            "from its nominal size."
        )
        spare = Finding("channel-order-too-high", cause, advice, port=plans[np.argmax(self.ratios)].port)
        short = [plans[k].port for k in np.flatnonzero(self.short)]
        cause = "The order of port {ports} is likely too low: a filter with more resonators fits."
        missing = Finding("channel-order-too-low", cause, advice, ports=short)
        left_open = [
            int(np.triu(np.isinf(error[np.ix_(~plan.inner, ~plan.inner)])).sum())
            for plan, error in zip(plans, estimate.errors, strict=True)
        ]
        vague = Finding(
            "channel-not-determined",
            "Some couplings or resonator frequencies of port {port} are undetermined: its order may be too "
            "high, its topology may have too many couplings, or the sweep may be too noisy.",
            advice,
            port=plans[np.argmax(left_open)].port,
        )
        spare, missing, vague = (with_tried_cures(found, cures) for found in (spare, missing, vague))
        return [
            Check("spare resonators", float(self.ratios.max()), _STRONGEST, "coupling over nominal", spare),
            Check("missing resonators", len(short), 0, "count", missing if short else NO_ADVICE),
            Check("open entries", sum(left_open), 0, "count", vague),
        ]


def _oddness(multiplexer: Multiplexer) -> Array:
    """For each channel, how far its couplings are from the nominal ones, as a ratio.

    It is the largest ratio of a coupling to the strongest nominal one at the same nodes. But a spare
    resonator may also hide by not being coupled at all, so a link far below the nominal counts too.
    """
    ratios = []
    for plan, matrix in zip(multiplexer.layout.plans, multiplexer.matrices(), strict=True):
        usual = abs(plan.nominal.values - np.diag(plan.nominal.values.diagonal())).max(axis=0)
        strongest = np.triu(abs(matrix.values) / np.maximum.outer(usual, usual), 1).max()
        link = max(_weakest_link(matrix.values) / _weakest_link(plan.nominal.values), _WEAKEST / 10)
        ratios.append(max(strongest, _STRONGEST * _WEAKEST / link))
    return np.array(ratios)


def _weakest_link(values: Array) -> float:
    """The weakest coupling that is needed to join all the nodes."""
    return float(-minimum_spanning_tree(-np.triu(abs(values) + _NO_COUPLING, 1)).data.max())


def _short_of_a_resonator(selection: Selection) -> Array:
    """Which channels fit as well with one more resonator, coupled as resonators usually are."""
    fit = selection.plain
    plans, delays = fit.layout.plans, _extra_delays(selection.best.multiplexer)
    none = np.zeros(len(plans), bool)
    if fit.near_noise and len(fit.multiplexer.junction.terms) <= 1:  # This junction stores no energy.
        return none
    suspects = (delays > _SUSPECT_DELAY) & [plan.order < MOST_RESONATORS for plan in plans]
    worst = suspects & (delays == delays.max())
    for chosen in dict.fromkeys(tuple(mask) for mask in (worst, suspects) if mask.any()):
        longer = _with_more_resonators(fit, chosen)
        natural = (_oddness(longer.multiplexer) < _NATURAL) & chosen
        if longer.rms < _AS_GOOD * fit.rms and natural.any():
            return natural
    return none


def _extra_delays(multiplexer: Multiplexer) -> Array:
    """For each channel, the delay at its junction end beyond the nominal, in radians for each unit of Ω.

    A fit may put it in the junction, where it is the diagonal of j Jᴴ dJ/dΩ, or in the last resonator, whose
    delay of about 2 grows as the square of the weakening of its couplings.
    """
    lowpass, step = np.linspace(-1, 1, 41, retstep=True)
    delays = []
    for k, (plan, matrix) in enumerate(zip(multiplexer.layout.plans, multiplexer.matrices(), strict=True)):
        column = multiplexer.junction_response(plan.band.frequency(lowpass))[:, k + 1]
        usual, found = (np.sum(x.values[-2, :-2] ** 2) for x in (plan.nominal, matrix))
        in_junction = -np.angle(np.vdot(column[:-1], column[1:])) / step
        delays.append(in_junction + 2 * (usual / max(found, _NO_COUPLING) - 1))
    return np.array(delays)


def _with_more_resonators(fit: MultiplexerFit, chosen: tuple[bool, ...]) -> MultiplexerFit:
    plans = tuple(
        _longer(plan) if more else plan for plan, more in zip(fit.layout.plans, chosen, strict=True)
    )
    junction = fit.multiplexer.junction
    known = junction if isinstance(junction, KnownJunction) else None
    guess = first_guess(replace(fit.layout, plans=plans), fit.samples, known)
    return with_best_junction(best_minimum(guess, attempts=_ATTEMPTS).linear)


def _longer(plan: Plan) -> Plan:
    """The plan with one more resonator next to the junction, to which cross couplings may move."""
    order = plan.order + 1
    crossing = [(i, order) for i, j in plan.topology.couplings if j == order - 1 and 0 < i < j - 1]
    topology = Topology(order, (*plan.topology.couplings, *crossing, (order, order + 1)))
    return chebyshev_plan(plan.port, topology, plan.band.f0, plan.band.bw)
