"""Fitting a stable rational model to any sweep, and judging it.

The model S(s) = D + Σ R[k] / (s − p[k]) minimises Σ |weight × (S − data)|². A method finds the poles, the
residues follow by least squares, and gain is removed if that is asked for. The result carries its error, the
likely cause if it misses the limit, and notes on whatever makes the data or the model doubtful.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from synth.data.arrays import Array, rms
from synth.data.check import Check
from synth.data.errors import refusal
from synth.data.findings import Call, Finding, as_findings
from synth.data.limits import check_limit
from synth.data.progress import Progress, silent
from synth.data.sweep import Network, Sweep, as_sweep
from synth.data.wording import format_quantity
from synth.estimation.noise import NoiseMeter
from synth.rational.enforcement import PassiveSearch, passive_floor
from synth.rational.methods import METHODS, VALUES_ONLY, method_name
from synth.rational.model import RationalModel
from synth.rational.order import DEFAULT_LIMIT, choose_order, is_mostly_noise, without_unattainable
from synth.rational.passivity import ROUNDING, largest_gain
from synth.rational.refinement import sample_gaps
from synth.rational.samples import Samples, Weights, prepare
from synth.rational.vector_fitting import PoleFit

_PRINTED = 1e-5  # Files hold six digits or more, so a smaller defect may be their rounding.
_TRACKING = 1e-2  # An analyser's two directions may differ by this share of the transmission, 0.09 dB.
_NOISE_PEAKS = 5  # Complex Gaussian noise passes this multiple of its rms in one of 10¹¹ samples.
_MANY = 20  # With fewer points, noise cannot be told from the response.
_UNRESOLVED = 0.25  # A resonance with a smaller half-width, in steps, can hide its peak between samples.
_LISTED = 5  # Frequencies that a note names. Its values hold them all.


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
        The data, with two frequencies or more.
    method : str, default "vector"
        How the poles are found. Vector fitting is the one to use. For comparison there are also "power",
        "chebyshev1", "chebyshev2", "legendre", "lanczos", "forsythe", "kalman", "shanks",
        "sanathanan-koerner", "thiele" and "aaa".
    order : int, optional
        The number of poles, conjugates included. By default, the fewest that meet `limit`, or with no limit,
        as many as stand out from the noise.
    limit : float, optional
        The largest weighted rms error in S that passes. Without it, 0.01 passes.
    passive : bool, default False
        Keep every singular value of S at or below one, from DC to infinity.
    weights : array_like or str, optional
        One number for each frequency or for each value of S; "relative" for 1 / |S|; or bands as
        LO:HI:WEIGHT, such as "1.9GHz:2GHz:10,2.1GHz:inf:0". The fit minimises Σ |weight × (S − data)|².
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
    data, method = as_sweep(sweep), method_name(method)
    if derivatives is not None and method in VALUES_ONLY:
        cause, advice = "the method {method} cannot use derivatives", "Use {cure}, or leave them out."
        raise refusal("method-takes-no-derivatives", cause, advice, Call(method="vector"), method=method)
    if limit is not None:
        check_limit(limit)
    samples = prepare(data, weights, derivatives)
    check_poles(data, samples, order)
    problem = _Problem(data, samples, method, order, limit, progress)
    attainable, free = without_unattainable(samples, problem.unconstrained())
    problem = replace(problem, samples=attainable)
    model = problem.passive(free) if passive else problem.model(free)
    return problem.judged(model, free, samples, passive=passive)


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

    @property
    def hertz(self) -> float:
        """The frequency at which the samples have s = j."""
        return float(self.sweep.frequency[-1])

    def unconstrained(self) -> PoleFit:
        """The best fit, whether it is passive or not."""
        if self.order is None:
            return choose_order(self.samples, self.method, self.limit, self.progress)
        self.progress(0, None)
        return METHODS[self.method](self.samples, self.order).complete(self.samples)

    def passive(self, free: PoleFit) -> RationalModel:
        """The passive model that is made from the unconstrained fit `free`."""
        if (model := self.model(free)).passive:
            return model
        found = self._enforced(free)
        if self.order is None and self.limit is not None and found.rms > self.limit:
            # The fewest poles that meet the limit may leave no room for passivity.
            closest = replace(self, limit=None).unconstrained()
            found = min(found, self._enforced(closest), key=lambda fit: fit.rms)
        if self.method == "vector" or np.isin(free.poles, found.poles).all():
            return self.model(found)
        cause = "The poles that {method} found were moved, to keep the passive model accurate."
        return replace(self.model(found), notes=(Finding("poles-moved", cause, method=self.method),))

    def model(self, fit: PoleFit) -> RationalModel:
        """A fit of the scaled samples, in rad/s."""
        unit, shape = 2 * np.pi * self.hertz, self.sweep.s.shape[1:]
        # Two poles can meet at a bound of their refinement, and are then one.
        poles = np.array(list(dict.fromkeys(unit * fit.poles)), complex)
        residues = (poles[:, None] == unit * fit.poles) @ (unit * fit.residues)
        terms = poles, residues.reshape(-1, *shape), fit.polynomial.reshape(shape)
        return RationalModel(*terms, self.sweep.z0, (self.sweep.frequency[0], self.hertz), self.method)

    def judged(self, model: RationalModel, free: PoleFit, given: Samples, *, passive: bool) -> RationalModel:
        """The model with its error, checks and notes. `given` are all the samples, even unattainable ones."""
        frequency = self.sweep.frequency
        missed = frequency[np.isin(1j * frequency / self.hertz, np.setdiff1d(given.s, self.samples.s))]
        limit, weighted = self.limit or DEFAULT_LIMIT, bool((given.weights != 1).any())
        error = model.response(self.hertz * given.s.imag).reshape(len(given.s), -1) - given.values[0]
        advice = _unattainable_advice(missed, weighted) if len(missed) else self._advice(free, limit)
        measure = "weighted rms |ΔS|" if weighted else "rms |ΔS|"
        checks = [Check("model against data", rms(error * given.weights), limit, measure, advice)]
        if passive:
            excess = max((violation.gain - 1 for violation in model.violations), default=0.0)
            advice = Finding("gain-remains", "Some gain could not be removed.", "Try another order.")
            checks.append(Check("passivity", excess, ROUNDING, "largest gain over 1", advice))
        notes = (
            *as_findings(self.sweep.notes),
            *_data_notes(self.sweep, given),
            *self._model_notes(model.poles / (2 * np.pi * self.hertz), missed),
            *_derivative_notes(self.samples, free, limit),
            *model.notes,
        )
        return replace(
            model,
            rms=rms(model.response(frequency) - self.sweep.s),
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
        return search.strictly_passive(lambda fit: self.model(fit).violations, self.hertz)

    def _advice(self, free: PoleFit, limit: float) -> Finding:
        """The likely cause if the fit `free`, or a passive model made from it, misses the limit."""
        if free.rms <= limit and passive_floor(self.samples) > limit / 2:
            cause = "The data's own gain keeps a passive model away from it."
            return Finding("gain-in-data", cause, "Check the calibration.")
        if free.rms <= limit:
            cause = "Only a model that is not passive meets the limit: the data may be de-embedded too far."
            return Finding("no-passive-fit", cause)
        if is_mostly_noise(self.samples, free):
            cause = "What is left looks like noise, or the sweep is too coarse."
            return Finding("limit-below-noise", cause, "Raise {arg.limit}, or measure again.")
        if self.method != "vector":
            cause, advice = "This method does no better here.", "Try vector fitting, with {cure}."
            return Finding("weak-method", cause, advice, Call(method="vector"))
        if self.order is not None:
            cause, advice = "The model may have too few poles.", "Raise {arg.order}, or leave it out."
            return Finding("too-few-poles", cause, advice, Call(order=None))
        return Finding(
            "more-poles-do-not-help",
            "More poles do not help.",
            "Raise {arg.limit}, fit a narrower span, sweep more points if the delay is long, or check that "
            "the data is causal.",
        )

    def _model_notes(self, poles: Array, missed: Array) -> Iterator[Finding]:
        """Each reason to trust a model with these scaled poles less than its error suggests."""
        samples = self.samples
        if len(missed):
            yield Finding(
                "unattainable-points",
                "Unattainable at {places}: the other samples lie on a rational function that does not pass "
                "through the data there. The model follows the others.",
                places=_listed(missed),
                frequencies=missed,
            )
        low, high = samples.s[[0, -1]].imag
        narrow = -poles.real * len(samples.values) < _UNRESOLVED * sample_gaps(samples.s, poles)
        hidden = self.hertz * poles.imag[narrow & (poles.imag >= low) & (poles.imag <= high)]
        if len(hidden):
            yield Finding(
                "unresolved-resonance",
                "The model resonates at {places} more sharply than the sweep's step can show, so the data "
                "does not confirm it between the samples.",
                "Sweep more points there.",
                places=_listed(hidden),
                frequencies=hidden,
            )
        if 2 * samples.unknowns(len(poles)) > samples.equations:
            yield Finding(
                "few-points-for-order",
                "{points} frequencies are few for {order:#pole}: a small error at them does not show that "
                "the model is right between them.",
                points=len(samples.s),
                order=len(poles),
            )


def _unattainable_advice(missed: Array, weighted: bool) -> Finding:
    """The advice to leave out these frequencies. It has no cure if that would replace the user's weights."""
    bands = ",".join(f"{frequency!r}:{frequency!r}:0" for frequency in missed.tolist())
    return Finding(
        "unattainable-points",
        "Some points are unattainable.",
        "Give them a weight of zero with {arg.weights}, or measure them again.",
        *([] if weighted else [Call(weights=bands)]),
        frequencies=missed,
    )


def _data_notes(sweep: Sweep, samples: Samples) -> Iterator[Finding]:
    """A note for each law of passive, reciprocal, real networks that the data breaks."""
    gains, asymmetry = largest_gain(sweep.s), _asymmetry(sweep)
    if gains.max() > 1 + _PRINTED:
        yield Finding(
            "not-passive",
            "The data is not passive: its gain reaches {gain:.6g} at {frequency:Hz}, so no passive model can "
            "come nearer than {least_rms:.2g} rms.",
            gain=gains.max(),
            frequency=sweep.frequency[gains.argmax()],
            least_rms=passive_floor(samples),
        )
    if asymmetry.any():
        at, i, j = np.unravel_index(asymmetry.argmax(), asymmetry.shape)
        yield Finding(
            "not-reciprocal",
            "The data is not reciprocal: S({row},{column}) and S({column},{row}) differ by up to "
            "{difference:.2g}, at {frequency:Hz}. The model fits each by itself.",
            row=i + 1,
            column=j + 1,
            difference=asymmetry.max(),
            frequency=sweep.frequency[at],
        )
    if sweep.frequency[0] == 0 and (imaginary := abs(sweep.s[0].imag).max()) > _PRINTED:
        cause = "The data has an imaginary part of {imaginary:.2g} at DC, which no circuit can have."
        yield Finding("complex-at-dc", cause, imaginary=imaginary)


def _asymmetry(sweep: Sweep) -> Array:
    """|S − Sᵀ|, with zero wherever noise or an analyser's calibration explains it."""
    difference = sweep.s - sweep.s.mT
    explained = _PRINTED + _TRACKING * abs(sweep.s).max(axis=0)
    if len(difference) >= _MANY:
        power = NoiseMeter(sweep.frequency).power(difference.reshape(len(difference), -1).T)
        explained += _NOISE_PEAKS * np.sqrt(power).reshape(explained.shape)
    return np.where(abs(difference) > np.maximum(explained, explained.T), abs(difference), 0.0)


def _derivative_notes(samples: Samples, fit: PoleFit, limit: float) -> Iterator[Finding]:
    """A note if the derivatives are missed, which the error in the values does not show."""
    if len(samples.values) > 1 and fit.rms > max(limit, rms(samples.residual(fit))):
        cause = "The model does not follow the derivatives: with them, its scaled rms error is {rms:.2g}."
        yield Finding(
            "derivatives-missed", cause, "Check that they are of this sweep, and per hertz.", rms=fit.rms
        )


def _listed(frequency: Array) -> str:
    more = f" and {len(frequency) - _LISTED} more" if len(frequency) > _LISTED else ""
    return ", ".join(format_quantity(f, "Hz") for f in frequency[:_LISTED]) + more
