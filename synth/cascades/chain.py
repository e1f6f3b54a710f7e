"""A lossy filter as the short chain of its lossless prototype, with a Q on the parts.

Loss moves the poles and zeros of a filter, but adds none. So the prototype's sections serve, once each part
has a resistor. Their values, those resistors and the port extensions are fitted to the sweep, with weights
that make the stopband count. Prototypes are tried from the shortest on, until one passes well.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from synth.cascades.prototypes import Prototype, of_matrix, of_sweep
from synth.coupling.matrix import CouplingMatrix
from synth.darlington.cascade.refinement import CascadeModel, Loss
from synth.darlington.cascade.response import lumped_points
from synth.darlington.cascade.sections import Sections, quantities, with_quantities
from synth.darlington.cascade.synthesis import Cascade, section_notes
from synth.darlington.sources import Source, failed_checks, model_cures, reciprocal_sweep, sampled
from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.errors import refusal
from synth.data.findings import Call, Finding, as_findings
from synth.data.progress import Progress
from synth.data.sweep import as_sweep
from synth.estimation.agreement import mismatch_note, port_check, stop_band_check, stop_band_error
from synth.estimation.mismatch import MISMATCH_SPREADS
from synth.estimation.model import LEAST_NOISE, Derivatives, Fit, Model
from synth.estimation.port_extension import TERMS, extension_starts, terms_of
from synth.estimation.prior import Prior
from synth.estimation.samples import Grid, measured
from synth.estimation.thinning import informative_samples
from synth.estimation.weighting import ErrorModel, fit_stop_band, with_samples
from synth.rational.model import RationalModel

_LIMIT = 0.02  # The rms error that passes, as in `verify`. The search goes on until it is within half that.
_POINTS = 400  # Of the fit: twenty for each pole of a long filter. It is judged at all points.
_VALUE_SPREAD = 0.5  # Of a value's logarithm. It only holds what the response does not depend on.
_LEAST_LOSS = 1e-5  # The least spread of 1/Q, for a prototype that showed no loss.
# The spreads of a port's phase, delay, curvature and loss, for each thing that may lie there.
_PORT_SPREADS = {
    "phases": (1e3, 1e-6, 1e-6, 1e-6),
    "cables": (2e-3, 1e3, 2e-3, 0.01),
    "both": (1e3, 1e3, 0.1, 0.02),
}
_BETTER = 0.8  # A Q for each part, or the ports' mismatch, must leave less than this share of the error.
_NEGLIGIBLE = 3e-3  # A loss under this share of the largest gets no resistor, which would be of nanohms.
_HOPELESS = 0.15  # No weights and no further unknowns mend a larger rms error.
_ROUNDS = 3  # The prior is weighed against the error that is left, which each round may lower.


@dataclass(frozen=True, eq=False)
class _Chain(Model):
    """A prototype's sections with unknown values and losses, behind port extensions."""

    samples: Grid
    prototype: Prototype
    loss: Loss = "common"
    mismatched: bool = False

    @cached_property
    def inner(self) -> CascadeModel:
        points = lumped_points(self.samples.frequency)
        return CascadeModel(
            self.prototype.sections,
            points,
            self.samples,
            self.prototype.sweep.z0,
            self.loss,
            angular=2 * np.pi * self.prototype.centre,
        )

    def circuit(self, x: Array) -> tuple[Array, Derivatives]:
        return self.inner.circuit(x)

    def sections(self, x: Array) -> Sections:
        found: Sections = with_quantities(
            self.prototype.sections, iter(self.inner.quantities(self.split(x)[0]))
        )
        return found

    @cached_property
    def table(self) -> Array:
        """Four rows: each unknown's typical value, its spread, its least value and its largest."""
        prototype, members = self.prototype, quantities(self.prototype.sections)
        rates = dict(zip("LC", np.array(prototype.dissipation) / (2 * np.pi * prototype.centre), strict=True))
        losses = [rates[getattr(members[group[0]], "kind", "")] for group in self.inner.loss_groups]
        spreads = [*_PORT_SPREADS[prototype.ports], *MISMATCH_SPREADS * self.mismatched]
        port = [(0, spread, -np.inf, np.inf) for spread in spreads]
        own = [(0, _VALUE_SPREAD)] * len(members) + [(x, max(*rates.values(), _LEAST_LOSS)) for x in losses]
        return np.hstack(
            [np.vstack([np.transpose(own), self.inner.start_and_bounds()[1:]]), np.transpose(port * 2)]
        )


def chain(source: Source, order: int | None, limit: float | None, progress: Progress) -> Cascade:
    """The first chain that is well within the limit, or else the one that comes nearest."""
    sweep = sampled(source) if isinstance(source, CouplingMatrix | RationalModel) else as_sweep(source)
    if sweep.ports == 1:
        cause = "the chain form needs a two-port, and this is a one-port"
        raise refusal("chain-of-one-port", cause, "Leave {arg.form} out.", Call(form=None), path=sweep.source)
    if sweep.ports > 2:
        reciprocal_sweep(source, (2,), 0)
    if isinstance(source, CouplingMatrix):
        prototypes = of_matrix(source, sweep, order)
    else:
        prototypes = of_sweep(sweep, order, progress)
    cures, found = [*[Call(order=None)] * bool(order), Call(form=None)], []
    for prototype in prototypes:
        with np.errstate(all="ignore"):
            found.append(_fitted(prototype, limit or _LIMIT, cures))
        progress(len(found), None)
        if _rank(found[-1]) <= (False, 1):
            break
    if not found:
        cause, advice = "no lossless prototype filter fits this response", "Leave {arg.form} out."
        raise refusal("no-prototype", cause, advice, *cures, *model_cures(sweep), path=sweep.source)
    best = min(found, key=_rank)
    notes = [*as_findings(sweep.notes), *best.notes]
    if len(best.sweep.frequency) < np.count_nonzero(sweep.frequency):
        low, high = best.sweep.frequency[[0, -1]]
        cause = "The chain was fitted from {low:.4Hz} to {high:.4Hz}, and is valid only there."
        notes.append(Finding("chain-span", cause, low=low, high=high))
    if unused := [f"S{i + 1}{j + 1}" for i, j in np.argwhere(measured(sweep) & ~measured(best.sweep))]:
        cause = "The chain was not fitted to {entries}, where the data do not show the filter's response."
        notes.append(Finding("entries-not-fitted", cause, entries=unused))
    return replace(best, checks=(*best.checks, *failed_checks(source)), notes=tuple(notes))


def _rank(found: Cascade) -> tuple[bool, float]:
    """Whether it fails, and its worst error as a share of what ends the search."""
    shares = [check.value / check.limit for check in found.checks]
    return not found.passed, float(np.nan_to_num(np.max([2 * shares[0], *shares]), nan=np.inf))


def _fitted(prototype: Prototype, limit: float, cures: list[Call]) -> Cascade:
    """With one Q for the inductors and one for the capacitors, unless more unknowns are needed."""
    whole = _samples(prototype)
    model = _Chain(whole.take(informative_samples(abs(whole.values.T), _POINTS)), prototype)
    fit = _refitted(_aligned(model))
    if fit.rms < _HOPELESS and not fit.misfit.at_noise:
        fit = _if_better(fit, replace(model, loss="each"))
    found = _judged(fit, whole, limit, cures)
    if found.checks[0].limit / 2 < found.rms < _HOPELESS and prototype.ports != "phases":
        fit = _if_better(fit, replace(fit.model, mismatched=True))
        found = _judged(fit, whole, limit, cures)
    if not found.checks[0].passed:
        return found
    deep = fit_stop_band(fit, ErrorModel.of(model.samples, fit.error), _refitted)
    weighted = _judged(deep, whole, limit, cures)
    return min(weighted, found, key=_rank)


def _samples(prototype: Prototype) -> Grid:
    """The measured entries. A cable's phase is taken about 0 Hz, where it is none."""
    sweep = prototype.sweep
    grid = Grid.whole(sweep.frequency, sweep.s).only(measured(sweep))
    return replace(grid, centre=0.0) if prototype.ports == "cables" else grid


def _aligned(model: _Chain) -> Fit[_Chain]:
    """The prototype with its typical loss, behind the port extensions that bring it nearest the data."""
    samples, start = model.samples, model.table[0].copy()
    own = model.split(start)[0]
    if model.prototype.ports == "cables":
        return Fit(model, start)
    product = np.zeros((len(samples), 2, 2), complex)
    overlap = samples.values * model.circuit(own)[0].conj()
    product[:, samples.row, samples.column] = overlap.T
    fits = (
        Fit(model, np.r_[own, x.ravel()].clip(*model.table[2:]))
        for x in extension_starts(samples.position, product)
    )
    return min(fits, key=lambda fit: fit.squares)


def _refitted(fit: Fit[_Chain]) -> Fit[_Chain]:
    typical, spread, lower, upper = fit.model.table
    for _ in range(_ROUNDS if np.isfinite(fit.squares) else 0):
        noise = max(float(np.sqrt(fit.variance)), LEAST_NOISE)
        penalty = Prior(typical, spread).penalty(noise)
        fit = fit.refined(penalty, lower=lower, upper=upper, tolerance=1e-3, max_iterations=30, damping=1e-6)
        if 4 * fit.variance > noise**2 or noise == LEAST_NOISE:
            break
    return fit


def _if_better(fit: Fit[_Chain], model: _Chain) -> Fit[_Chain]:
    """The fit of a model with more unknowns, if it is clearly better."""
    members, x = quantities(fit.model.sections(fit.x)), model.table[0].copy()
    (own, terms), angular = model.split(x), 2 * np.pi * model.prototype.centre
    own[: len(members)] = fit.x[: len(members)]
    own[len(members) :] = [
        getattr(members[group[0]], "dissipation", 0) / angular for group in model.inner.loss_groups
    ]
    terms[:, :TERMS] = fit.model.split(fit.x)[1]
    trial = _refitted(Fit(model, x))
    return trial if trial.misfit.excess < _BETTER * fit.misfit.excess else fit


def _judged(fit: Fit[_Chain], whole: Grid, limit: float, cures: list[Call]) -> Cascade:
    """The result, with its checks over all samples."""
    x, count = fit.x.copy(), len(quantities(fit.model.prototype.sections))
    losses = fit.model.split(x)[0][count:]
    losses[losses < _NEGLIGIBLE * losses.max(initial=0)] = 0
    fit = with_samples(replace(fit, x=x), whole)
    prototype, terms, sections = fit.model.prototype, fit.model.split(fit.x)[1], fit.model.sections(fit.x)
    known = [terms_of(feed, whole.centre, whole.half_span) for feed in prototype.feeds]
    feeds, s = tuple(whole.extensions(terms[:, :TERMS] + (known or 0))), np.zeros_like(prototype.sweep.s)
    s[:, whole.row, whole.column] = (whole.corrected(terms) / whole.gains(terms)).T
    missing = Finding(
        "chain-misses-data",
        "No short chain was found that fits the data.",
        "Try another {arg.order} or a narrower sweep, or leave {arg.form} out for a circuit of any size.",
        *cures,
    )
    allowed = float(np.hypot(limit, min(fit.misfit.noise, _LIMIT)))
    decibels = stop_band_check(stop_band_error(ErrorModel.of(whole, fit.error), fit.error), missing)
    mismatch = terms[:, TERMS:] if fit.model.mismatched else None
    checks = (
        Check("circuit against data", fit.rms, allowed, "rms |ΔS|", missing),
        replace(decibels, limit=decibels.limit * max(limit / _LIMIT, 1)),
        port_check(feeds, (), mismatch, bandwidth=2 * whole.half_span),
    )
    cause = (
        "This is an equivalent circuit of the filter without its port extensions. Its components may differ "
        "from those that were built."
    )
    note = Finding(
        "chain-is-equivalent", cause, "To fit the schematic that was built, use {function.refine}."
    )
    notes = note, *section_notes(sections), *([] if mismatch is None else [mismatch_note(mismatch)])
    sweep = replace(prototype.sweep, s=s)
    return Cascade(sections, None, prototype.degree, sweep, fit.rms, checks, notes, prototype.centre, feeds)
