"""From samples to sections: identify the polynomials, remove the sections, refine them, and judge the result.

`cascade`, `richards` and `ladder` all find their circuits here, and share the checks and cautions at the end.
Candidates are tried from the simplest on, until one leaves only noise.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count, islice

import numpy as np

from synth.darlington.cascade.identification import (
    MAX_DEGREE,
    Candidate,
    Poles,
    all_pass_fit,
    likely_poles,
    one_port_candidates,
    two_port_candidates,
)
from synth.darlington.cascade.refinement import Refined, dissipating, refine
from synth.darlington.cascade.response import Points
from synth.darlington.cascade.sections import Coupled, Part, Sections, parts, quantities, with_quantities
from synth.darlington.cascade.zero_removal import extract_sections, reactance_ladder
from synth.darlington.sources import asymmetry, power_defect
from synth.data.arrays import Array, rms
from synth.data.check import Check
from synth.data.errors import InputError, refusal
from synth.data.findings import Finding
from synth.data.limits import check_limit, check_order
from synth.data.progress import Progress, silent
from synth.data.sweep import Sweep
from synth.estimation.noise import QUIETEST
from synth.estimation.port_extension import PortExtension, extend_ports
from synth.estimation.posterior import mark_undetermined
from synth.estimation.thinning import informative_samples

EXACT = 1e-9  # An rms error in S that ends the search, whatever the noise: no better circuit is of any use.
APPROXIMATE_LIMIT = 1e-2  # The rms error that passes where no circuit of the kind is exact: −40 dB.
REFINE_POINTS = 2000  # The most that a refinement uses. More would lower the errors little, at more cost.

_IDENTIFY_POINTS = 600  # The most that the scan over orders uses: 15 for each pole at the largest degree.
_AS_GOOD = 1.1  # A rational fit follows the noise a little, so the true circuit may be this factor worse.
_BETTER = 1.5  # The factor in error by which a later, less simple circuit must win.
_LOSS_BETTER = 1.05  # The same for more kinds of loss, which cost unknowns but no parts.
_CANDIDATES, _CIRCUITS = 6, 10  # Sets of zeros and circuits for each order; they bound the time to fail.
_HOPELESS = 0.1  # A candidate this far from the data gets only one try, so that there is something to report.
# An error in S may move a turns ratio from one, or a trap from its place, by this factor more, up to a limit.
# Both are generous, since a circuit that is simplified too far is followed by one that is not.
_SENSITIVITY, _MOST_TOLERANCE = 300.0, 0.2
# An |s| this far above the median, as at an exact quarter wave, would swamp a polynomial fit.
_FARTHEST = 1e6
_OVER_NOISE = 3.0  # What is less than this multiple of the noise cannot be told from it.
_UNCERTAIN = 0.02  # A relative standard error worth a note: the tolerance of good inductors and capacitors.
_BURIED = 0.05  # A share of the sweep under the noise that is a stopband, and not just the tip of a notch.


@dataclass(frozen=True, eq=False)
class Recovered(Refined):
    """A refined circuit of some `degree`, for data that show so many `poles` and have this rms `noise`."""

    degree: int
    poles: int
    noise: float


def recover(
    points: Points,
    s: Array,
    z0: Sequence[float] | Array,
    *,
    order: int | None = None,
    lines: bool = False,
    lossy: bool = False,
    progress: Progress = silent,
) -> Recovered | None:
    """The cascade behind the S-parameters `s` of one or two ports, or None if nothing could be extracted.

    `order` is the degree, which is found if not given. With `lines`, the points are in Richards' variable.
    With `lossy`, the parts of a plain ladder get the dissipation that the data show. The answer is the
    best that was found, and may be poor: compare its `rms` with its `noise`.
    """
    usable = np.flatnonzero(points.s)
    fine = usable[informative_samples(s[usable], REFINE_POINTS)]
    usable = usable[abs(points.s[usable]) < _FARTHEST * np.median(abs(points.s[usable]))]
    rough = usable[informative_samples(s[usable], _IDENTIFY_POINTS)]
    best: Recovered | None = None
    with np.errstate(all="ignore"):
        orders = likely_poles(points.at(rough), s[rough], order)
        rational, tried = min(orders, key=lambda poles: poles.error).misfit, count(1)
        for poles in orders:
            starts = _starts(points.at(rough), s[rough], tuple(z0), poles, lines, lossy, poles is orders[0])
            for degree, sections in islice(_distinct(starts, lines), _CIRCUITS):
                found = _with_least_loss(sections, points.at(fine), s[fine], z0, lossy)
                progress(next(tried), None)
                # A tiny error, or one in a coarse sweep, can pass for noise. It is not noise if the rational
                # fit does much better.
                at_noise = found.rms <= _BETTER * rational.rms and found.fit.misfit.at_noise
                done = at_noise or found.rms <= EXACT
                if done or _BETTER * found.rms < (best.rms if best else np.inf):
                    best = Recovered(found.fit, degree, len(poles.values), rational.noise)
                if done:
                    return best
                if found.rms <= _AS_GOOD * poles.error:  # No circuit of this order can do better.
                    break
    return best


def _starts(
    points: Points, s: Array, z0: tuple[float, ...], poles: Poles, lines: bool, lossy: bool, first: bool
) -> Iterator[tuple[int, Sections]]:
    """Circuits with these poles, each with its degree. Only the `first` order gives a hopeless one."""
    if len(z0) == 2:
        candidates = two_port_candidates(points, s, poles, lines=lines, lossy=lossy)
    elif len(poles.values) and rms(1 - abs(s)) <= 2 * max(poles.error, EXACT):
        sign = all_pass_fit(points.s, s[:, 0, 0], poles.values, lossy=False)[1]
        yield len(poles.values), reactance_ladder(poles.values, sign, z0[0])
        return
    elif 2 * len(poles.values) <= MAX_DEGREE:  # Surplus factors may double the degree.
        candidates = one_port_candidates(points, s, poles)
    else:
        return
    for candidate in islice(candidates, _CANDIDATES):
        hopeless, degree = candidate.error > _HOPELESS, len(candidate.two_port.reflection) - 1
        if first or not hopeless:
            yield from ((degree, sections) for sections in _extractions(candidate, z0))
        if hopeless:
            return


def _distinct(starts: Iterator[tuple[int, Sections]], lines: bool) -> Iterator[tuple[int, Sections]]:
    """The first circuit of each form. Lines cannot be coupled."""
    seen = set()
    for degree, sections in starts:
        form = with_quantities(sections, map(_kind, quantities(sections)))
        if form not in seen and (_uncoupled(sections) or not lines):
            seen.add(form)
            yield degree, sections


def _extractions(candidate: Candidate, z0: tuple[float, ...]) -> Iterator[Sections]:
    """The circuit without the transformers and couplings that noise explains, then with ever more kept."""
    loose = float(np.clip(_SENSITIVITY * candidate.error, 1e-5, _MOST_TOLERANCE))
    for tolerance in (loose, loose / 30, EXACT):
        try:
            sections = extract_sections(
                candidate.two_port, z0=z0, angular=candidate.angular, tolerance=tolerance
            )
        except (InputError, ZeroDivisionError):
            return
        if all(0 < part.value < np.inf for part in parts(sections)):
            yield _with_dissipation(sections, candidate.dissipation * _uncoupled(sections))


def _with_least_loss(
    sections: Sections, points: Points, s: Array, z0: Sequence[float] | Array, lossy: bool
) -> Refined:
    """The refined circuit, with the simplest model of loss that fits about as well as any."""
    fits = [refine(_with_dissipation(sections, 0.0), points, s, z0)]
    if lossy and fits[0].rms > EXACT and _uncoupled(sections):
        fits.append(refine(sections, points, s, z0, loss="common"))
        fits.append(refine(fits[-1].sections, points, s, z0, loss="each"))
    least = max(min(fit.rms for fit in fits), EXACT)
    return next(fit for fit in fits if fit.rms <= _LOSS_BETTER * least)


def _uncoupled(sections: Sections) -> bool:
    return not any(isinstance(section, Coupled) for section in sections)


def _with_dissipation(sections: Sections, rate: float) -> Sections:
    return with_quantities(sections, (dissipating(x, rate) for x in quantities(sections)))


def _kind(quantity: Part | float) -> Part | float:
    return Part(quantity.kind, 1.0) if isinstance(quantity, Part) else 1.0


def check_options(order: int | None, limit: float | None) -> None:
    """Refuse an order or a limit that cannot be used."""
    if order is not None:
        check_order(order)
    if limit is not None:
        check_limit(limit)


def check_degree(degree: int | None) -> None:
    """Refuse a cascade that is too long."""
    if degree is not None and degree > MAX_DEGREE:
        advice = "A cascade may have a degree of up to {most}."
        raise refusal("degree-too-high", "the degree is {degree}", advice, degree=degree, most=MAX_DEGREE)


def fewest_points(order: int | None) -> int:
    """The fewest frequencies at which a wrong circuit of this order cannot fit by chance."""
    return 2 * (order or 0) + 8


def noise_limit(sweep: Sweep, noise: float = 0.0) -> float:
    """The rms error that a right circuit may have: a few times the data's noise, loss or asymmetry."""
    flaws = max(power_defect(sweep) if sweep.ports == 2 else noise, asymmetry(sweep))
    return float(np.clip(_OVER_NOISE * flaws, QUIETEST, 3 * APPROXIMATE_LIMIT))


def data_check(response: Array, sweep: Sweep, limit: float, advice: Finding) -> Check:
    """The circuit's error against its source."""
    return Check("circuit against data", rms(response - sweep.s), limit, "rms |ΔS|", advice)


def uncertainty_notes(found: Refined) -> Iterator[Finding]:
    """A note if the data leave some values uncertain."""
    errors = mark_undetermined(found.uncertainty)
    if uncertain := int((errors > _UNCERTAIN).sum()):
        text = (
            "The standard error is over {threshold:.0%} for {count} of the values, and reaches {largest:.1%}."
            if errors.max() < np.inf
            else "The standard error is over {threshold:.0%}, or unbounded, for {count} of the values."
        )
        yield Finding(
            "uncertain-values", text, count=uncertain, largest=float(errors.max()), threshold=_UNCERTAIN
        )


def degree_notes(found: Recovered, sweep: Sweep, order: int | None) -> Iterator[Finding]:
    """A note if the data need fewer poles than were asked for, or if their noise could hide some."""
    transmission = abs(sweep.s[:, 1, 0]) if sweep.ports == 2 else 1 - abs(sweep.s[:, 0, 0])
    buried = float(np.mean(transmission < _OVER_NOISE * found.noise))
    if order and found.degree < order:
        text = "The data show only degree {degree}, not {order}."
        yield Finding("lower-degree", text, degree=found.degree, order=order)
    if not order and found.noise >= QUIETEST and buried >= _BURIED:
        yield Finding(
            "stop-band-in-noise",
            "The transmission is in the noise floor over {share:.0%} of the sweep. Transmission zeros there "
            "cannot be detected, so the true degree may be above {degree}.",
            share=buried,
            degree=found.degree,
        )


def with_port_phases(sweep: Sweep, phases: Array) -> Sweep:
    """The sweep with a constant phase, in radians, added at each port."""
    extensions = [PortExtension(0.0, phase) for phase in phases]
    return replace(sweep, s=extend_ports(sweep.s, extensions, sweep.frequency))


def phase_notes(phases: Array) -> Iterator[Finding]:
    """A note if the circuit of a coupling matrix has other phases at its ports."""
    if phases.any():
        yield Finding(
            "port-phases-added",
            "The circuit differs from the coupling matrix by a constant phase of {degrees[0]:.4g}° at port 1 "
            "and {degrees[1]:.4g}° at port 2. No magnitude is affected.",
            degrees=(np.degrees(np.angle(np.exp(1j * phases))) + 0).tolist(),
        )
