"""A stable rational model of any sweep."""

from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from synth.data.arrays import rms
from synth.data.check import Check
from synth.data.errors import InputError
from synth.data.limits import check_limit
from synth.data.progress import Progress, silent
from synth.data.sweep import Network, Sweep, as_sweep
from synth.rational import diagnosis
from synth.rational.methods import METHODS, VALUES_ONLY, method_name
from synth.rational.model import RationalModel
from synth.rational.order import DEFAULT_LIMIT, choose_order
from synth.rational.passive_search import PassiveSearch
from synth.rational.passivity import ROUNDING
from synth.rational.samples import Samples, prepare
from synth.rational.unattainable import without_unattainable
from synth.rational.vector_fitting import PoleFit
from synth.rational.weights import Weights


def fit(
    sweep: Sweep | Network,
    *,
    method: str = "vector",
    order: int | None = None,
    limit: float | None = None,
    passive: bool = False,
    weights: Weights = None,
    derivatives: ArrayLike | None = None,
    progress: Progress = silent,
) -> RationalModel:
    """The stable model S(s) = D + Σ R[k] / (s − p[k]) that minimises Σ |weight × (S − data)|².

    `order` counts the poles, conjugates included. Without it, the model has the fewest poles that bring
    the rms error under `limit`, or, with no limit, as many as stand out from the noise. A model that
    misses the limit (0.01 if none is given) is still returned, and its check fails. With `passive`, no
    singular value of S is over one at any frequency.

    `method` is vector, power, chebyshev1, chebyshev2, legendre, lanczos, forsythe, kalman, shanks,
    sanathanan-koerner, thiele or aaa. `weights` are one number for each frequency or for each value of S,
    "relative", or bands as "1.9GHz:2GHz:10,2.1GHz:inf:0". `derivatives` are dS/df, d²S/df², … in hertz,
    each laid out like S, and are fitted as well.

    >>> f = np.linspace(0, 1, 20)
    >>> s = 2j * np.pi * f
    >>> fit(Sweep(f, ((s + 2) / (s**2 + s + 1)).reshape(-1, 1, 1))).poles.round(6)
    array([-0.5+0.866025j, -0.5-0.866025j])
    """
    data, method = as_sweep(sweep), method_name(method)
    if derivatives is not None and method in VALUES_ONLY:
        raise InputError(f"the method {method} cannot use derivatives", "Choose another, or leave them out.")
    if limit is not None:
        check_limit(limit)
    samples = prepare(data, weights, derivatives)
    check_poles(data, samples, order)
    job = _Job(data, samples, method, order, limit, progress)
    attainable, free = without_unattainable(samples, job.unconstrained())
    job = replace(job, samples=attainable)
    return job.judged(job.passive(free) if passive else job.model(free), free, samples, passive=passive)


def check_poles(sweep: Sweep, samples: Samples, order: int | None) -> None:
    """Refuse an order that is not a whole number, or that the samples or the limits on size do not allow."""
    most = samples.most_poles
    if order is not None and (
        isinstance(order, bool) or not isinstance(order, Integral) or not 1 <= order <= most
    ):
        raise sweep.refusal(
            f"the order is {order}", f"Give this sweep a whole number of poles from 1 to {most}."
        )


@dataclass(frozen=True)
class _Job:
    """A sweep, and what is asked of its fit."""

    sweep: Sweep
    samples: Samples
    method: str
    order: int | None
    limit: float | None
    progress: Progress

    @property
    def hertz(self) -> float:
        """The frequency at which the samples have s = j."""
        return float(self.sweep.frequency[-1])

    def unconstrained(self) -> PoleFit:
        if self.order is None:
            return choose_order(self.samples, self.method, self.limit, self.progress)
        self.progress(0, None)
        return METHODS[self.method](self.samples, self.order).complete(self.samples)

    def passive(self, free: PoleFit) -> RationalModel:
        if (model := self.model(free)).passive:
            return model
        found = self._enforced(free)
        if self.order is None and self.limit is not None and found.rms > self.limit:
            # The fewest poles that meet the limit may leave no room for passivity.
            closest = replace(self, limit=None).unconstrained()
            found = min(found, self._enforced(closest), key=lambda fit: fit.rms)
        moved = self.method != "vector" and not np.isin(free.poles, found.poles).all()
        note = f"The poles that {self.method} found were moved, to keep the passive model accurate."
        return replace(self.model(found), notes=(note,) if moved else ())

    def model(self, fit: PoleFit) -> RationalModel:
        unit, shape = 2 * np.pi * self.hertz, self.sweep.s.shape[1:]
        poles = np.array(list(dict.fromkeys(unit * fit.poles)), complex)  # Two can meet at a bound.
        residues = (poles[:, None] == unit * fit.poles) @ (unit * fit.residues)
        terms = poles, residues.reshape(-1, *shape), fit.polynomial.reshape(shape)
        return RationalModel(*terms, self.sweep.z0, (self.sweep.frequency[0], self.hertz), self.method)

    def judged(self, model: RationalModel, free: PoleFit, given: Samples, *, passive: bool) -> RationalModel:
        """The model with its error, checks and notes. `given` are all the samples, even unattainable ones."""
        frequency = self.sweep.frequency
        missed = frequency[np.isin(1j * frequency / self.hertz, np.setdiff1d(given.s, self.samples.s))]
        limit, weighted = self.limit or DEFAULT_LIMIT, (given.weights != 1).any()
        misfit = model.response(self.hertz * given.s.imag).reshape(len(given.s), -1) - given.values[0]
        advice = diagnosis.advice(self.samples, free, method=self.method, order=self.order, limit=limit)
        if len(missed):
            advice = "Some points are unattainable: give them a weight of zero, or measure them again."
        measure = "weighted rms |ΔS|" if weighted else "rms |ΔS|"
        checks = [Check("model against data", rms(misfit * given.weights), limit, measure, advice)]
        if passive:
            excess = max((violation.gain - 1 for violation in model.violations), default=0.0)
            checks.append(Check("passivity", excess, ROUNDING, "largest gain over 1", "Try another order."))
        notes = (
            *self.sweep.notes,
            *diagnosis.data_notes(self.sweep, given),
            *diagnosis.fit_notes(self.samples, model.poles / (2 * np.pi * self.hertz), self.hertz, missed),
            *diagnosis.derivative_notes(self.samples, free, limit),
            *model.notes,
        )
        return replace(
            model,
            rms=rms(model.response(self.sweep.frequency) - self.sweep.s),
            checks=tuple(checks),
            notes=notes,
            unattainable=tuple(missed.tolist()),
            sweep=self.sweep,
        )

    def _enforced(self, free: PoleFit) -> PoleFit:
        search = PassiveSearch(self.samples, free, self.limit, self.progress)
        if self.order is None:
            search.free_order()
        else:
            search.keep_order(lambda order: replace(self, order=order).unconstrained())
        return search.certified(lambda fit: self.model(fit).violations, self.hertz)
