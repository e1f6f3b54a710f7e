"""From any source to its lines and stubs."""

import math

import numpy as np

from synth.coupling.matrix import CouplingMatrix
from synth.darlington.cascade import verdict
from synth.darlington.cascade.poles import telling_samples
from synth.darlington.cascade.recovery import REFINE_POINTS, Recovered, recover
from synth.darlington.cascade.refinement import Refined, refine
from synth.darlington.cascade.response import Points, scattering
from synth.darlington.cascade.sections import Branch, Line, Sections
from synth.darlington.richards import kuroda
from synth.darlington.richards.result import LineCascade, line_points
from synth.darlington.sources import (
    Source,
    failed_checks,
    is_lossless,
    power_defect,
    reciprocal_sweep,
    refuse_unstable,
)
from synth.data.arrays import Array, frozen
from synth.data.errors import InputError
from synth.data.progress import Progress, silent
from synth.data.sweep import Sweep
from synth.data.wording import format_quantity

_LENGTHS = (1e-3, 1e3)  # Of the lines at the top of the sweep, in quarter waves.
_MOST_LOSS = 0.1  # The rms distance from lossless beyond which lossless lines say nothing of the data.
_BUILDABLE = (5.0, 250.0)  # Ohms.
_LEEWAY, _AS_GOOD, _EXACT = 100.0, 1.25, 1e-9
_MATRIX_LIMIT = 5e-2  # Lines are symmetric about their centre on a linear scale, and a matrix on a log scale.


def richards(
    source: Source,
    *,
    quarter_wave: float | None = None,
    order: int | None = None,
    shunt_stubs: bool = False,
    limit: float | None = None,
    progress: Progress = silent,
) -> LineCascade:
    """The unit elements and stubs of a lossless two-port: a sweep, a coupling matrix or a rational model.

    All lines are a quarter wave long at `quarter_wave` hertz, which for a matrix is its centre by default.
    In t = j tan θ, Richards' theorem takes a line of impedance Z(1) from an impedance Z(t), and leaves

        Z(1) (Z(t) − t Z(1)) / (Z(1) − t Z(t)).

    The rest becomes stubs, which Kuroda's identities move among the lines; all are then refined against
    the data. `order` is the degree in t, which is found if not given. With `shunt_stubs`, matched lines are
    added at the ports to turn series stubs into shunt ones. `limit` is the largest rms error that passes:
    by default 1e-6, or three times the data's noise and loss.

    >>> from synth import Sweep
    >>> f = np.linspace(0.1e9, 1.9e9, 20)
    >>> s = scattering([Line(100.0), Line(20.0)], line_points(f, 1e9), [50, 50])
    >>> richards(Sweep(f, s), quarter_wave=1e9).impedances.round(6).tolist()
    [100.0, 20.0]
    """
    verdict.check_options(order, limit)
    verdict.check_degree(order)
    sweep = reciprocal_sweep(source, (2,), verdict.fewest_points(order))
    length = _quarter_wave(source, sweep, quarter_wave)
    points, notes = line_points(sweep.frequency, length), [*sweep.notes, *_loss_notes(sweep)]
    found, phases = _recovered(source, sweep, points, order, progress)
    sweep = verdict.turned(sweep, phases)
    best = _arranged(found, sweep, points)
    if shunt_stubs:
        sections, before, after = kuroda.with_shunt_stubs(best.sections, (sweep.z0[0], sweep.z0[1]), _EXACT)
        sweep = verdict.turned(sweep, np.outer(sweep.frequency / length, [before, after]) * -np.pi / 2)
        best = _refined(sections, sweep, points)
        if before or after:
            notes.append(
                f"Matched lines were added, and delay the data too: {before} at port 1, {after} at port 2."
            )
    limit = limit or (_MATRIX_LIMIT if isinstance(source, CouplingMatrix) else verdict.noise_limit(sweep))
    advice = "Check --quarter-wave and --order: every line must have that one length."
    if isinstance(source, CouplingMatrix):
        advice = (
            "Lines follow only a matrix that is symmetric about their quarter wave. Use synth darlington."
        )
    check = verdict.data_check(scattering(best.sections, points, sweep.z0), sweep, limit, advice)
    if not check.passed:
        refuse_unstable(sweep)
    notes += verdict.degree_notes(found, sweep, order)
    levels = kuroda.impedances(best.sections)
    notes += [*verdict.phase_notes(phases), *verdict.vagueness(best), *_remarks(best.sections, shunt_stubs)]
    uncertainty = frozen(best.uncertainty[: len(levels)] * levels)
    checks = (check, *failed_checks(source))
    return LineCascade(best.sections, length, uncertainty, sweep, check.value, checks, tuple(notes))


def _quarter_wave(source: Source, sweep: Sweep, given: float | None) -> float:
    if given is None and isinstance(source, CouplingMatrix):
        return source.f0
    cure = "Give the frequency at which each line is a quarter wave long, as --quarter-wave 4GHz."
    if given is None:
        raise InputError("the lines' length is not given", cure)
    if not (math.isfinite(given) and given > 0 and _LENGTHS[0] <= sweep.frequency[-1] / given <= _LENGTHS[1]):
        top = format_quantity(sweep.frequency[-1], "Hz")
        raise InputError(f"a quarter wave at {given:g} Hz does not suit a sweep up to {top}", cure)
    return float(given)


def _loss_notes(sweep: Sweep) -> list[str]:
    if is_lossless(sweep):
        return []
    defect = power_defect(sweep)
    if defect > _MOST_LOSS:
        cause = f"the two-port is too lossy for ideal lines: S is {defect:.2g} rms from lossless"
        raise sweep.refusal(cause, "Use synth darlington, which models loss.")
    return [
        f"The data has loss, {defect:.2g} rms in S, which ideal lines leave out; it may bias the impedances."
    ]


def _recovered(
    source: Source, sweep: Sweep, points: Points, order: int | None, progress: Progress
) -> tuple[Recovered, Array]:
    """The best cascade, with the phases added at the ports: a matrix may need its second port turned."""
    turns, found = [0.0], []
    if isinstance(source, CouplingMatrix):
        turns, order = [0.0, np.pi / 2, np.pi, -np.pi / 2], order or source.order
    for phases in (np.array([0.0, turn]) for turn in turns):
        s = verdict.turned(sweep, phases).s
        cascade = recover(points, s, sweep.z0, order=order, lines=True, progress=progress)
        found += [(cascade, phases)] if cascade else []
    if not found:
        refuse_unstable(sweep)
        raise sweep.refusal(
            "no cascade of lines and stubs of this length has these transmission zeros",
            "Check --quarter-wave and --order, or use synth darlington.",
        )
    least = min(cascade.rms for cascade, _ in found)
    return min((x for x in found if x[0].rms <= _AS_GOOD * least), key=lambda x: len(x[0].sections))


def _arranged(found: Recovered, sweep: Sweep, points: Points) -> Refined:
    """The stubs in their best places, without a transformer if the fit is as good without."""
    for tolerance in (_LEEWAY * max(found.rms, _EXACT), _EXACT):
        best = _refined(kuroda.arranged(found.sections, sweep.z0[0], tolerance), sweep, points)
        if best.rms <= max(_AS_GOOD * found.rms, _EXACT):
            break
    return best


def _refined(sections: Sections, sweep: Sweep, points: Points) -> Refined:
    chosen = telling_samples(sweep.s, REFINE_POINTS)
    return refine(sections, points.at(chosen), sweep.s[chosen], sweep.z0)


def _remarks(sections: Sections, shunt_stubs: bool) -> list[str]:
    notes, kinds = [], set(map(type, sections))
    if {Line, Branch} <= kinds:
        notes.append(
            "The S-parameters do not tell where stubs stand among lines: other places give other values."
        )
    if kuroda.series_stubs(sections):
        cure = "no added line can turn them" if shunt_stubs else "--shunt-stubs may turn them"
        notes.append(f"Some stubs are in series, which microstrip cannot make; {cure}.")
    if any(not _BUILDABLE[0] <= z <= _BUILDABLE[1] for z in kuroda.impedances(sections)):
        notes.append(
            f"Some impedances are outside {_BUILDABLE[0]:g} to {_BUILDABLE[1]:g} Ω, and hard to build."
        )
    return notes
