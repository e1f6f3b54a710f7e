"""Fitting a stable rational model to any sweep, and judging it.

The model S(s) = D + Σ R[k] / (s − p[k]) minimises Σ |weight × (S − data)|². A method finds the poles, the
residues follow by least squares, and gain is removed if that is asked for. The result carries its error, the
likely cause if it misses the limit, and notes on whatever makes the data or the model doubtful.
"""

from dataclasses import dataclass, replace
from functools import cache
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from synth.data.arrays import rms
from synth.data.check import NO_ADVICE, Check
from synth.data.errors import refusal
from synth.data.findings import Call, Finding, as_findings
from synth.data.limits import check_limit
from synth.data.progress import Progress, silent
from synth.data.sweep import Network, Sweep, as_sweep
from synth.rational import diagnostics
from synth.rational.enforcement import PassiveSearch, shows_gain
from synth.rational.methods import METHODS, VALUES_ONLY, method_name
from synth.rational.model import RationalModel, with_record
from synth.rational.one_path import OnePath, taken_as_zero, zero_note
from synth.rational.order import DEFAULT_LIMIT, Choice, choose_order, without_unattainable
from synth.rational.passivity import ROUNDING
from synth.rational.samples import Samples, Weights, prepare
from synth.rational.vector_fitting import PoleFit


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
    """Fit a stable rational model S(s) = D + Σ R[k] / (s − p[k]) to the sweep of any N-port.

    Parameters
    ----------
    sweep : Sweep or skrf.Network
        The data, with two frequencies or more. A point at 0 Hz is kept exactly, unless its weight is zero.
        One-path data are taken as reciprocal, and the result's `assumed` lists what was not measured.
    method : str, default "vector"
        How the poles are found. Vector fitting is the one to use. For comparison there are also "power",
        "chebyshev1", "chebyshev2", "legendre", "lanczos", "forsythe", "kalman", "shanks",
        "sanathanan-koerner", "thiele" and "aaa".
    order : int, optional
        The number of poles, conjugates included. By default, the fewest that meet `limit`, or with no limit,
        as many as improve the fit beyond the noise.
    limit : float, optional
        The largest weighted rms error in S that passes. Without it, 0.01 passes.
    passive : bool, default False
        Keep every singular value of S at or below one, from DC to infinity.
    weights : array_like or str, optional
        One number for each frequency or for each value of S; "relative" for 1 / |S|; or bands as
        LOW:HIGH:WEIGHT, such as "1.9GHz:2GHz:10,2.1GHz:inf:0". The fit minimises Σ |weight × (S − data)|².
    derivatives : array_like, optional
        dS/df, d²S/df², … with f in hertz, each laid out like S. They are fitted as well.
    progress : callable, optional
        Called with the number of steps done, and None.

    Returns
    -------
    RationalModel
        The best model that was found. If it misses the limit, its check fails and says why.

    Raises
    ------
    InputError
        If an argument is unusable, or the sweep has too few points for the order.

    References
    ----------
    D. Deschrijver and T. Dhaene, "Univariate Rational Macromodeling of High-Speed Passive Components: a
    Comparative Study", for all methods but AAA, which is SciPy's. Vector fitting is Gustavsen and Semlyen's.

    Examples
    --------
    >>> f = np.linspace(0, 1, 20)
    >>> s = 2j * np.pi * f
    >>> fit(Sweep(f, ((s + 2) / (s**2 + s + 1)).reshape(-1, 1, 1))).poles.round(6)
    array([-0.5+0.866025j, -0.5-0.866025j])
    """
    data, method = as_sweep(sweep, needs_phase=False), method_name(method)
    if derivatives is not None and method in VALUES_ONLY:
        cause, advice = "the method {method} cannot use derivatives", "Use {cure}, or leave them out."
        raise refusal("method-takes-no-derivatives", cause, advice, Call(method="vector"), method=method)
    if limit is not None:
        check_limit(limit)
    samples, path = prepare(data, weights, derivatives), OnePath.of(data)
    samples = path.mirrored(samples) if path else samples
    check_poles(data, samples, order)
    problem = _Problem(data, samples, method, order, limit, progress, path)
    choice = problem.unconstrained()
    attainable, free = without_unattainable(samples, choice.best)
    whole, start = path.completed(attainable, free) if path else (attainable, free)
    model = replace(problem, samples=whole).passive(start) if passive else problem.model(start)
    return replace(problem, samples=attainable).judged(
        model, choice._replace(best=free), samples, passive=passive
    )


def check_poles(sweep: Sweep, samples: Samples, order: int | None) -> None:
    """Refuse an order that is not a whole number, or that the samples or the limits on size do not allow."""
    most = samples.most_poles
    if order is not None and (
        isinstance(order, bool) or not isinstance(order, Integral) or not 1 <= order <= most
    ):
        raise refusal(
            "bad-order",
            "the order is {order}",
            "Give this sweep a whole number of poles from 1 to {most}, or leave out {arg.order}.",
            Call(order=None),
            order=order,
            most=most,
            path=sweep.source,
        )


@dataclass(frozen=True)
class _Problem:
    """A sweep, and what is asked of its fit."""

    sweep: Sweep
    samples: Samples
    method: str
    order: int | None
    limit: float | None
    progress: Progress
    path: OnePath | None

    @property
    def hertz(self) -> float:
        """The frequency at which the samples have s = j."""
        return float(self.sweep.frequency[-1])

    def unconstrained(self) -> Choice:
        """The best fit, whether it is passive or not."""
        if self.order is None:
            return choose_order(self.samples, self.method, self.limit, self.progress)
        self.progress(0, None)
        found = METHODS[self.method](self.samples, self.order).complete(self.samples)
        return Choice(found, found)

    def passive(self, free: PoleFit) -> RationalModel:
        """The passive model that is made from the unconstrained fit `free`."""
        if not shows_gain(free) and (model := self.model(free)).passive:
            return model
        found, model = self._enforced(free)
        if self.order is None and self.limit is not None and found.rms > self.limit:
            # The fewest poles that meet the limit may leave no room for passivity.
            closest = replace(self, limit=None).unconstrained().best
            found, model = min((found, model), self._enforced(closest), key=lambda pair: pair[0].rms)
        if self.method == "vector" or np.isin(free.poles, found.poles).all():
            return model
        cause = "The poles that {method} found were moved, to keep the passive model accurate."
        return with_record(model, notes=(Finding("poles-moved", cause, method=self.method),))

    def model(self, fit: PoleFit) -> RationalModel:
        """A fit of the scaled samples, in rad/s."""
        unit, shape = 2 * np.pi * self.hertz, self.sweep.s.shape[1:]
        # Two poles can meet at a bound of their refinement, and are then one.
        poles = np.array(list(dict.fromkeys(unit * fit.poles)), complex)
        residues = (poles[:, None] == unit * fit.poles) @ (unit * fit.residues)
        terms = poles, residues.reshape(-1, *shape), fit.polynomial.reshape(shape)
        return RationalModel(*terms, self.sweep.z0, (self.sweep.frequency[0], self.hertz), self.method)

    def judged(self, model: RationalModel, free: Choice, given: Samples, *, passive: bool) -> RationalModel:
        """The model with its error, checks and notes. `given` are all the samples, even unattainable ones."""
        frequency = self.sweep.frequency
        missed = frequency[np.isin(1j * frequency / self.hertz, np.setdiff1d(given.s, self.samples.s))]
        limit, weighted = self.limit or DEFAULT_LIMIT, bool((given.weights != 1).any())
        error = model.response(self.hertz * given.s.imag).reshape(len(given.s), -1) - given.values[0]
        known = self.path.known if self.path else slice(None)
        misfit = rms((error * given.weights)[:, known])
        advice = NO_ADVICE
        if misfit > limit:  # Some of the advice takes trial fits.
            advice = (
                diagnostics.unattainable_advice(missed, weighted)
                if len(missed)
                else self._advice(free, limit, passive)
            )
        measure = "weighted rms |ΔS|" if weighted else "rms |ΔS|"
        checks = [Check("model against data", misfit, limit, measure, advice)]
        if passive:
            excess = max((violation.gain - 1 for violation in model.violations), default=0.0)
            advice = Finding(
                "gain-remains",
                "Passivity enforcement could not remove all the gain.",
                "Try another {arg.order}.",
            )
            checks.append(Check("passivity", excess, ROUNDING, "largest gain over 1", advice))
        phaseless = diagnostics.missing_phase(given) if misfit <= limit else None  # Or else it is the advice.
        zeros = taken_as_zero(self.sweep, self.path)
        notes = (
            *as_findings(self.sweep.notes),
            *filter(None, [self.path.note if self.path else None, zero_note(zeros), phaseless]),
            *diagnostics.data_notes(self.sweep, given, self.path, passive=passive),
            *diagnostics.model_notes(
                self.samples, model.poles / (2 * np.pi * self.hertz), missed, self.hertz
            ),
            *diagnostics.derivative_notes(self.samples, free.best, limit),
            *model.notes,
        )
        return with_record(
            model,
            rms=rms((model.response(frequency) - self.sweep.s).reshape(len(frequency), -1)[:, known]),
            checks=tuple(checks),
            notes=notes,
            unattainable=tuple(missed.tolist()),
            sweep=self.sweep,
            assumed=tuple(sorted([*zeros, *(self.path.assumed if self.path else ())])),
        )

    def _enforced(self, free: PoleFit) -> tuple[PoleFit, RationalModel]:
        search = PassiveSearch(self.samples, free, self.limit, self.progress)
        if self.order is None:
            search.free_order()
        else:
            search.keep_order(lambda order: replace(self, order=order).unconstrained().best)
        model = cache(self.model)  # A model keeps the result of its exact test, which is slow for many ports.
        found = search.strictly_passive(lambda fit: model(fit).violations, self.hertz)
        return found, model(found)

    def _advice(self, free: Choice, limit: float, passive: bool) -> Finding:
        """The likely cause if the `free` fit, or a passive model made from it, misses the limit."""
        samples, best = self.samples, free.best
        if best.rms <= limit and passive:
            return diagnostics.passive_advice(samples, best, limit)
        if (found := diagnostics.data_advice(samples, best)) is not None:
            return found
        if self.method != "vector":
            cause, advice = (
                "This method cannot reach the limit on these data.",
                "Try vector fitting, with {cure}.",
            )
            return Finding("weak-method", cause, advice, Call(method="vector"))
        if self.order is not None:
            cause, advice = "The model may have too few poles.", "Raise {arg.order}, or leave it out."
            return Finding("too-few-poles", cause, advice, Call(order=None))
        return diagnostics.order_advice(samples, free, limit)
