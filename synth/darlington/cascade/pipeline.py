"""From any source to its cascade."""

from dataclasses import replace

import numpy as np

from synth.coupling.matrix import CouplingMatrix
from synth.darlington.cascade import verdict
from synth.darlington.cascade.foster import closed_network, closed_response
from synth.darlington.cascade.from_matrix import matrix_sections, port_phases
from synth.darlington.cascade.poles import MAX_DEGREE, ROUNDING
from synth.darlington.cascade.recovery import recover
from synth.darlington.cascade.refinement import refine
from synth.darlington.cascade.response import lumped_points, scattering
from synth.darlington.cascade.result import Cascade
from synth.darlington.cascade.sections import Coupled, Sections, Transformer, parts, resonances
from synth.darlington.completion import complete
from synth.darlington.sources import Source, failed_checks, is_lossless, passive_model, reciprocal_sweep
from synth.data.errors import InputError
from synth.data.progress import Progress, silent
from synth.data.sweep import Sweep
from synth.rational.model import RationalModel

_CLOSE = 1e-3  # The rms error that passes in a cascade, however clean the data.
_LINES = "If it is made of lines, use synth richards."
_ADVICE = f"Try another --order. {_LINES}"
_NO_TRANSMISSION = 1e-12
_DISTINCT = 1e-3  # Traps further apart than this are at different zeros.


def cascade(
    source: Source, *, order: int | None = None, limit: float | None = None, progress: Progress = silent
) -> Cascade:
    """Darlington's circuit for a one-port or a reciprocal two-port: a sweep, coupling matrix or model.

    A lossless two-port, S = [h, f; f, ∓h*]/g, becomes one section for each zero of f, in the order that
    gives a plain ladder if the search finds one. A one-port does too, with f f* = g g* − h h*, and ends in
    a resistor. A lossy two-port is completed to a lossless four-port, of which resistors close two ports.

    `order` is the number of poles, which is found if not given. `limit` is the largest rms error that
    passes: by default 0.001 or three times the noise for a cascade, and otherwise 0.01.

    >>> from synth import Sweep
    >>> f = np.linspace(1e6, 1e9, 50)
    >>> z = 50 + 2j * np.pi * f * 10e-9
    >>> found = cascade(Sweep(f, ((z - 50) / (z + 50))[:, None, None]))
    >>> [(x.arm, x.element.kind, round(x.element.value, 12)) for x in found.sections]
    [('series', 'L', 1e-08), ('shunt', 'R', 50.0)]
    """
    verdict.check_options(order, limit)
    sweep = reciprocal_sweep(source, (1, 2), verdict.fewest_points(order))
    if sweep.ports == 2 and abs(sweep.s[:, 1, 0]).max() < _NO_TRANSMISSION:
        raise sweep.refusal("nothing passes from one port to the other", "Take each by itself with --ports.")
    found = _best(source, sweep, order, limit, progress)
    return replace(found, checks=(*found.checks, *failed_checks(source)))


def _best(
    source: Source, sweep: Sweep, order: int | None, limit: float | None, progress: Progress
) -> Cascade:
    """Sections if they fit, and otherwise a closed network."""
    lossless, direct = is_lossless(sweep), None
    if isinstance(source, CouplingMatrix) and lossless:
        _check_own_order(order, 2 * source.order, "matrix")
        return _from_matrix(source, sweep, limit or verdict.APPROXIMATE_LIMIT)
    if (lossless or sweep.ports == 1) and (order or 0) <= MAX_DEGREE:
        direct = _from_sweep(sweep, order, limit, progress)
    if direct and direct.passed:
        return direct
    if isinstance(source, RationalModel) and not direct:
        _check_own_order(order, source.order, "model")
    model = source if isinstance(source, RationalModel) else sweep
    closed = _through_completion(passive_model(model, progress, order), sweep, limit)
    if not direct:
        return closed
    note = f"The best cascade of sections had an rms error of {direct.rms:.2g}. {_ADVICE}"
    return replace(closed, notes=(*closed.notes, note)) if closed.passed else direct


def _check_own_order(order: int | None, poles: int, kind: str) -> None:
    """Refuse an order that would be ignored."""
    if order not in (None, poles):
        raise InputError(f"the order is {order}, but the {kind} has {poles} poles", "Leave --order out.")


def _from_sweep(sweep: Sweep, order: int | None, limit: float | None, progress: Progress) -> Cascade | None:
    points = lumped_points(sweep.frequency)
    found = recover(points, sweep.s, sweep.z0, order=order, progress=progress)
    if found is None:
        return None
    exact, response = verdict.noise_limit(sweep, found.noise), scattering(found.sections, points, sweep.z0)
    check = verdict.data_check(response, sweep, limit or max(exact, _CLOSE), _ADVICE)
    notes = [*sweep.notes, *verdict.degree_notes(found, sweep, order)]
    if found.rms > ROUNDING:  # Exact data fixes even equal traps, whose standard errors are infinite.
        notes += verdict.vagueness(found)
    if check.passed and check.value > exact:
        notes.append(f"The error is above the data's noise: these parts imitate the network. {_LINES}")
    if found.degree > found.poles:
        notes.append(
            f"The impedance has degree {found.poles}; a reciprocal cascade with one resistor needs more."
        )
    notes += _remarks(found.sections)
    return Cascade(found.sections, None, found.degree, sweep, check.value, (check,), tuple(notes))


def _from_matrix(matrix: CouplingMatrix, sweep: Sweep, limit: float) -> Cascade:
    verdict.check_degree(2 * matrix.order)
    start, points = matrix_sections(matrix, sweep), lumped_points(sweep.frequency)
    phases = port_phases(start, sweep)
    sweep = verdict.turned(sweep, phases)
    sections = refine(start, points, sweep.s, sweep.z0, iterations=20).sections
    advice = "The band is too wide for real parts to follow constant couplings."
    check = verdict.data_check(scattering(sections, points, sweep.z0), sweep, limit, advice)
    notes = (*verdict.phase_notes(phases), *_remarks(sections))
    return Cascade(sections, None, 2 * matrix.order, sweep, check.value, (check,), notes)


def _through_completion(model: RationalModel, sweep: Sweep, limit: float | None) -> Cascade:
    completion = complete(model, form="symmetric")
    network = closed_network(completion, sweep.ports)
    response = closed_response(network, lumped_points(sweep.frequency), sweep.z0)
    advice = "No passive model with these poles follows the data; try another --order, or a narrower sweep."
    check = verdict.data_check(response, sweep, limit or verdict.APPROXIMATE_LIMIT, advice)
    note = (
        f"A passive model of degree {completion.source_degree} was completed to a lossless, reciprocal "
        f"{len(completion.z0)}-port. Its resonators give the response, and are not the filter's own: "
        "for those, use synth extract or synth ladder."
    )
    return Cascade(
        (), network, len(parts(network.resonators)), sweep, check.value, (check,), (*sweep.notes, note)
    )


def _remarks(sections: Sections) -> list[str]:
    notes = []
    coupled = [section for section in sections if isinstance(section, Coupled)]
    if any(section.name == "Brune" for section in coupled):
        notes.append(
            "No order of the zeros was found that keeps every part positive without coupled inductors."
        )
    if any(isinstance(section, Transformer) for section in sections):
        notes.append("The circuit needs an ideal transformer, which the netlist makes of controlled sources.")
    if np.ptp(np.log(resonances(sections) or [1])) > _DISTINCT or len(coupled) > 1:
        notes.append("The S-parameters do not tell the order of the zeros: other orders give other values.")
    return notes
