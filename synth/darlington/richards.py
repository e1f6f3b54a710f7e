"""Richards' synthesis: a two-port as unit elements and stubs that all have one length.

In the variable t = j tan θ, such a network is a lumped one. Richards' theorem removes a line of impedance
Z(1) from an input impedance Z(t), and leaves

    Z(1) (Z(t) − t Z(1)) / (Z(1) − t Z(t)).

What is left after the lines is a ladder of stubs, which Kuroda's identities then move among the lines.

That is exact for ideal data. A measurement adds cables, loss and unequal lengths, which `lines` fits.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from synth.coupling.matrix import CouplingMatrix
from synth.darlington import kuroda
from synth.darlington.cascade import recovery
from synth.darlington.cascade.recovery import EXACT, REFINE_POINTS, Recovered
from synth.darlington.cascade.refinement import Refined, refine
from synth.darlington.cascade.response import Points, line_points, scattering
from synth.darlington.cascade.sections import Sections, Transformer, separated
from synth.darlington.lines.model import LinesFit, with_impedances
from synth.darlington.lines.result import LineCascade, as_built, building_notes, misfit_advice
from synth.darlington.lines.selection import Search
from synth.darlington.sources import (
    Source,
    failed_checks,
    is_lossless,
    lumped_cures,
    power_defect,
    reciprocal_sweep,
    refuse_unstable,
    transmits,
)
from synth.data.arrays import Array, frozen
from synth.data.errors import InputError, refusal
from synth.data.findings import Call, Finding, as_findings
from synth.data.progress import Progress, silent
from synth.data.sweep import Sweep
from synth.estimation.cables import Cabled, cable_terms, without_cables
from synth.estimation.choice import HOPELESS, best_of, is_settled
from synth.estimation.noise import QUIETEST
from synth.estimation.port_extension import PortExtension, extend_ports
from synth.estimation.thinning import informative_samples
from synth.rational.model import RationalModel

_LENGTHS = (1e-3, 1e3)  # Of the lines at the top of the sweep, in quarter waves. Beyond, a unit is wrong.
_MOST_LOSS = 0.1  # The rms distance from lossless beyond which lossless lines say nothing of the data.
_NO_LINES = 0.1  # With a larger rms error, a bench fit says nothing of the data.
_SENSITIVITY = 100.0  # A turns ratio within this multiple of the error in S from one may be noise.
_AS_GOOD = 1.25  # A simpler circuit is preferred if its error is within this factor of the best.
_MATRIX_LIMIT = 5e-2  # Wide, since lines are symmetric on a linear scale and a matrix on a logarithmic one.


def richards(
    source: Source,
    *,
    quarter_wave: float | None = None,
    order: int | None = None,
    shunt_stubs: bool = False,
    limit: float | None = None,
    progress: Progress = silent,
) -> LineCascade:
    """The commensurate transmission lines and stubs that have the response of a two-port.

    Richards' theorem removes the lines, and the rest becomes stubs, which Kuroda's identities place among
    the lines. All impedances are then fitted to the data. For a measured sweep, the fit also finds a port
    extension at each port, and each line's loss and length, which may be up to 15 % from the nominal one.

    Parameters
    ----------
    source : Sweep, skrf.Network, CouplingMatrix or RationalModel
        A reciprocal two-port. A matrix or a model must have little or no loss.
    quarter_wave : float, optional
        The frequency at which every line is a quarter wave long, in hertz. Only a coupling matrix has a
        default, which is its centre.
    order : int, optional
        The degree in Richards' variable: one for each line or stub. It is found if not given.
    shunt_stubs : bool, default False
        Whether to add matched lines at the ports, so that series stubs become shunt ones.
    limit : float, optional
        The largest allowed rms error in S. By default it is three times the data's noise and loss, from 1e-6
        to 0.03; for a coupling matrix it is 0.05.
    progress : callable, optional
        Called as `progress(done, total)`; `total` is None if it is not known.

    Returns
    -------
    LineCascade
        The lines and their checks. Lines that exceed the limit are returned too, with `passed` false.

    Raises
    ------
    InputError
        If the source has gain, or has loss or transmission zeros that no such lines give.

    References
    ----------
    Richards' theorem and Kuroda's identities, as in D. M. Pozar, "Microwave Engineering".

    Examples
    --------
    >>> from synth import Sweep
    >>> from synth.darlington.cascade.sections import Line
    >>> f = np.linspace(0.1e9, 1.9e9, 20)
    >>> s = scattering([Line(100.0), Line(20.0)], line_points(f, 1e9), [50, 50])
    >>> richards(Sweep(f, s), quarter_wave=1e9).impedances.round(6).tolist()
    [100.0, 20.0]
    """
    recovery.check_options(order, limit)
    recovery.check_degree(order)
    sweep = reciprocal_sweep(source, (2,), recovery.fewest_points(order))
    length = _quarter_wave(source, sweep, quarter_wave)
    points, limit = line_points(sweep.frequency, length), limit or _default_limit(source, sweep)
    is_sweep = not isinstance(source, CouplingMatrix | RationalModel)
    ideal = _recovered(source, sweep, points, order, progress) if not is_sweep or is_lossless(sweep) else None
    if is_sweep and transmits(sweep) and not (ideal and ideal[0].rms <= QUIETEST):
        fit = _bench_fit(sweep, points, length, order, ideal and ideal[0], progress)
        if fit.plain.rms <= min(_NO_LINES, _AS_GOOD * ideal[0].rms if ideal else np.inf):
            if not (shunt_stubs and kuroda.series_stubs(fit.sections())):
                return as_built(fit, sweep, order, limit)
            # Kuroda's identities hold only for ideal lines of one length.
            sweep, ideal = without_cables(sweep, length, fit.ports), None
    notes = [*as_findings(sweep.notes), *_loss_notes(sweep)]
    ideal = ideal or _recovered(source, sweep, points, order, progress)
    if ideal is None:
        raise _no_lines(sweep)
    found, phases = ideal
    sweep = recovery.with_port_phases(sweep, phases)
    best = _arranged(found, sweep, points)
    if shunt_stubs:
        sections, *added = kuroda.with_shunt_stubs(best.sections, (sweep.z0[0], sweep.z0[1]), EXACT)
        lines = [PortExtension(0.0, delay=count / (4 * length)) for count in added]
        sweep = replace(sweep, s=extend_ports(sweep.s, lines, sweep.frequency))
        best = _refined(sections, sweep, points)
        if any(added):
            text = "Matched quarter-wave lines were added: {lines[0]} at port 1, {lines[1]} at port 2. "
            text += "The circuit is compared with the data delayed by the same amount."
            notes.append(Finding("matched-lines-added", text, lines=added))
    response = scattering(best.sections, points, sweep.z0)
    check = recovery.data_check(response, sweep, limit, misfit_advice(source, sweep, order))
    if not check.passed:
        refuse_unstable(sweep)
    notes += [*recovery.degree_notes(found, sweep, order), *recovery.phase_notes(phases)]
    notes += recovery.uncertainty_notes(best)
    notes += [x if check.passed else x.without_advice() for x in building_notes(best.sections, shunt_stubs)]
    impedances = kuroda.impedances(best.sections)
    uncertainty = frozen(best.uncertainty[: len(impedances)] * impedances)
    checks = (check, *failed_checks(source))
    return LineCascade(best.sections, length, uncertainty, sweep, check.value, checks, tuple(notes))


def _default_limit(source: Source, sweep: Sweep) -> float:
    return _MATRIX_LIMIT if isinstance(source, CouplingMatrix) else recovery.noise_limit(sweep)


def _bench_fit(
    sweep: Sweep,
    points: Points,
    length: float,
    order: int | None,
    ideal: Recovered | None,
    progress: Progress,
) -> LinesFit:
    """The best lines behind cables: from the usual filters, or else from the synthesis of ideal lines."""
    z0 = float(sweep.z0[0])
    search = Search(Cabled.of(sweep, length), float(sweep.z0[1]) / z0, order, progress)

    def synthesised(found: Recovered | None, data: Sweep, ports: Array) -> Iterator[LinesFit]:
        sections = (
            separated(_arranged(found, data, points).sections) if found and found.rms < HOPELESS else ()
        )
        if sections and not isinstance(sections[-1], Transformer):
            yield search.run_from(
                with_impedances(sections, [z / z0 for z in kuroda.impedances(sections)]), ports
            )

    with np.errstate(all="ignore"):
        fits = list(synthesised(ideal, sweep, cable_terms(np.zeros(2))))
        if not (ideal and fits and ideal.fit.misfit.at_noise):
            fits.append(search.run())
        if not any(map(is_settled, fits)) and (ideal is None or fits[-1].rms < HOPELESS):
            ports = fits[-1].ports * (fits[-1].rms < HOPELESS)
            data = without_cables(sweep, length, ports)
            found = recovery.recover(points, data.s, data.z0, order=order, lines=True, progress=progress)
            fits += synthesised(found, data, ports)
        return best_of(fits)


def _quarter_wave(source: Source, sweep: Sweep, given: float | None) -> float:
    if given is None and isinstance(source, CouplingMatrix):
        return source.f0
    top, example = float(sweep.frequency[-1]), Call(quarter_wave=4e9)
    if given is not None and math.isfinite(given) and given > 0 and _LENGTHS[0] <= top / given <= _LENGTHS[1]:
        return float(given)
    raise refusal(
        "no-quarter-wave" if given is None else "bad-quarter-wave",
        "the lines' length is not given"
        if given is None
        else "a quarter wave at {given:g} Hz does not suit a sweep up to {top:Hz}",
        "Give the frequency at which each line is a quarter wave long, as in {example}. If the network is "
        "not made of lines, use {function.cascade}.",
        *(lumped_cures(sweep) if given is None else []),
        given=given,
        top=top,
        example=example,
    )


def _loss_notes(sweep: Sweep) -> list[Finding]:
    """A note on any loss. Too much of it is refused."""
    if is_lossless(sweep):
        return []
    loss = power_defect(sweep)
    if loss > _MOST_LOSS:
        cause = "the two-port is too lossy for ideal lines: S is {loss:.2g} rms from lossless"
        advice = "Use {function.cascade}, which models loss."
        raise refusal(
            "too-lossy-for-lines", cause, advice, *lumped_cures(sweep), path=sweep.source, loss=loss
        )
    text = "The data have a loss of {loss:.2g} rms in S. Ideal lines have none, so impedances may be biased."
    return [Finding("line-loss-ignored", text, loss=loss)]


def _recovered(
    source: Source, sweep: Sweep, points: Points, order: int | None, progress: Progress
) -> tuple[Recovered, Array] | None:
    """The best cascade, with the phases added at the ports: a matrix may need a multiple of 90° at port 2."""
    shifts, found = [0.0], []
    if isinstance(source, CouplingMatrix):
        shifts, order = [0.0, np.pi / 2, np.pi, -np.pi / 2], order or source.order
    for phases in (np.array([0.0, shift]) for shift in shifts):
        s = recovery.with_port_phases(sweep, phases).s
        cascade = recovery.recover(points, s, sweep.z0, order=order, lines=True, progress=progress)
        found += [(cascade, phases)] if cascade else []
    if not found:
        return None
    least = min(cascade.rms for cascade, _ in found)
    return min((x for x in found if x[0].rms <= _AS_GOOD * least), key=lambda x: len(x[0].sections))


def _no_lines(sweep: Sweep) -> InputError:
    refuse_unstable(sweep)
    return refusal(
        "no-line-cascade",
        "no cascade of lines and stubs of this length has these transmission zeros",
        "Check {arg.quarter_wave} and {arg.order}, or use {function.cascade}.",
        *lumped_cures(sweep),
        path=sweep.source,
    )


def _arranged(found: Recovered, sweep: Sweep, points: Points) -> Refined:
    """The stubs in their best places, without a transformer if the fit is as good without."""
    for tolerance in (_SENSITIVITY * max(found.rms, EXACT), EXACT):
        best = _refined(kuroda.arranged(found.sections, sweep.z0[0], tolerance), sweep, points)
        if best.rms <= max(_AS_GOOD * found.rms, EXACT):
            break
    return best


def _refined(sections: Sections, sweep: Sweep, points: Points) -> Refined:
    chosen = informative_samples(sweep.s, REFINE_POINTS)
    return refine(sections, points.at(chosen), sweep.s[chosen], sweep.z0)
