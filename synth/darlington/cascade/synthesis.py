"""Darlington's circuit for a sweep, a coupling matrix or a rational model.

| Source | Route |
|---|---|
| A lossless two-port, or any one-port | `recovery` finds one section for each transmission zero. |
| A lossless coupling matrix | Its zeros are mapped to real frequency, and `zero_removal` takes them. |
| A lossy two-port, or what no sections fit | A passive model is completed, and put in Foster's form. |
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from synth.coupling.matrix import CouplingMatrix, reflection_zeros, transmission_zeros
from synth.darlington.cascade import recovery
from synth.darlington.cascade.foster import ClosedNetwork, closed_network, closed_response
from synth.darlington.cascade.identification import MAX_DEGREE, ROUNDING
from synth.darlington.cascade.polynomials import MP, Characteristic, from_roots, value_at
from synth.darlington.cascade.refinement import refine
from synth.darlington.cascade.response import lumped_points, scattering
from synth.darlington.cascade.sections import Coupled, Sections, Transformer, parts, resonances
from synth.darlington.cascade.zero_removal import extract_sections
from synth.darlington.completion import complete
from synth.darlington.sources import (
    Source,
    failed_checks,
    is_lossless,
    model_cures,
    passive_model,
    reciprocal_sweep,
    transmits,
)
from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.errors import refusal
from synth.data.findings import Call, Finding, as_findings
from synth.data.progress import Progress
from synth.data.result import CheckedResult
from synth.data.sweep import Sweep
from synth.estimation.port_extension import PortExtension
from synth.rational.model import RationalModel

_LEAST_LIMIT = 1e-3  # The rms error that passes in a cascade of sections, however clean the data: −60 dB.
_DISTINCT = 1e-3  # Traps whose frequencies differ by a larger share than this are at different zeros.
_REAL = 1e-6  # The imaginary part that rounding gives a double zero of a coupling matrix.
_QUARTER_TURN = 0.05  # A port's phase this near a multiple of 90°, in radians, is taken to be that.


@dataclass(frozen=True, eq=False)
class Cascade(CheckedResult):
    """A lumped equivalent circuit and its checks, as `cascade` returns it.

    Attributes
    ----------
    sections : tuple
        The circuit from port 1 on, in henries, farads and ohms. Each is a `Branch` of a ladder, a `Coupled`
        tee or a `Transformer`. There are none if the circuit is a `network`.
    network : ClosedNetwork or None
        For a lossy source, the `resonators` of a lossless network and the `resistors` that terminate it.
    degree : int
        The number of independent inductors and capacitors.
    sweep : Sweep
        The data that the circuit was fitted to.
    rms : float
        The complex rms error in S.
    checks : tuple
        Each error with its limit. `passed` is true if all hold.
    notes : tuple of str
        Remarks and warnings about the circuit.
    q_at : float or None
        For a chain, the frequency in hertz at which a part's Q is 2π `q_at` over its `dissipation`.
    feeds : tuple of PortExtension
        A chain's fitted port extensions. They are removed from `sweep`, and are not in the circuit.

    Examples
    --------
    >>> import synth
    >>> found = synth.cascade(synth.design(order=3, return_loss=22, f0=1e9, bw=2e7))
    >>> found.degree, found.passed, found.response([1e9]).shape
    (6, True, (1, 2, 2))
    """

    sections: Sections
    network: ClosedNetwork | None = field(repr=False)
    degree: int
    sweep: Sweep = field(repr=False)
    rms: float
    checks: tuple[Check, ...] = ()
    notes: tuple[Finding, ...] = ()
    q_at: float | None = None
    feeds: tuple[PortExtension, ...] = field(default=(), repr=False)

    def response(self, frequency: ArrayLike) -> Array:
        """The circuit's S-parameters.

        Parameters
        ----------
        frequency : array_like
            Positive frequencies, in hertz.

        Returns
        -------
        numpy.ndarray
            S, as (frequency, port, port).
        """
        points = lumped_points(frequency)
        if self.network:
            return closed_response(self.network, points, self.sweep.z0)
        return scattering(self.sections, points, self.sweep.z0)


def exact_cascade(source: Source, order: int | None, limit: float | None, progress: Progress) -> Cascade:
    """Darlington's circuit, whose only losses are the resistors that end it."""
    sweep = reciprocal_sweep(source, (1, 2), recovery.fewest_points(order))
    if sweep.ports == 2 and not transmits(sweep):
        cures = (
            [] if isinstance(source, CouplingMatrix | RationalModel) else [Call(ports=[1]), Call(ports=[2])]
        )
        raise refusal(
            "ports-not-coupled",
            "there is no transmission between the two ports",
            "Read each port by itself, with {arg.ports}.",
            *cures,
            path=sweep.source,
        )
    found = _best(source, sweep, order, limit, progress)
    return replace(found, checks=(*found.checks, *failed_checks(source)))


def _best(
    source: Source, sweep: Sweep, order: int | None, limit: float | None, progress: Progress
) -> Cascade:
    """Sections if they fit, and otherwise a closed network."""
    lossless, direct = is_lossless(sweep), None
    if isinstance(source, CouplingMatrix) and lossless:
        check_own_order(order, 2 * source.order, "matrix")
        return _from_matrix(source, sweep, limit or recovery.APPROXIMATE_LIMIT)
    if (lossless or sweep.ports == 1) and (order or 0) <= MAX_DEGREE:
        direct = _from_sweep(sweep, order, limit, progress)
    if direct and direct.passed:
        return direct
    if isinstance(source, RationalModel) and not direct:
        check_own_order(order, source.order, "model")
    model = passive_model(source if isinstance(source, RationalModel) else sweep, progress, order)
    closed = _through_completion(model, sweep, order, limit)
    if not direct:
        return closed
    note = Finding(
        "sections-rejected",
        "The best cascade of sections had an rms error of {rms:.2g}.",
        "{advice}",
        rms=direct.rms,
        advice=direct.checks[0].advice.advice,
    )
    return replace(closed, notes=(*closed.notes, note)) if closed.passed else direct


def check_own_order(order: int | None, poles: int, kind: str) -> None:
    """Refuse an order that would be ignored."""
    if order not in (None, poles):
        cause, advice = "the order is {order}, but the {kind} has {poles} poles", "Leave {arg.order} out."
        raise refusal("order-is-fixed", cause, advice, Call(order=None), order=order, kind=kind, poles=poles)


def _from_sweep(sweep: Sweep, order: int | None, limit: float | None, progress: Progress) -> Cascade | None:
    points = lumped_points(sweep.frequency)
    found = recovery.recover(points, sweep.s, sweep.z0, order=order, progress=progress)
    if found is None:
        return None
    advice = Finding(
        "sections-miss-data",
        "No cascade of LC sections was found that fits the data.",
        "Try another {arg.order}. If the network is made of lines, use {function.richards}.",
        *([Call(order=None)] if order else model_cures(sweep)),
    )
    at_noise, response = (
        recovery.noise_limit(sweep, found.noise),
        scattering(found.sections, points, sweep.z0),
    )
    check = recovery.data_check(response, sweep, limit or max(at_noise, _LEAST_LIMIT), advice)
    notes = [*as_findings(sweep.notes), *recovery.degree_notes(found, sweep, order)]
    if found.rms > ROUNDING:  # Exact data fix even equal traps, whose standard errors are infinite.
        notes += recovery.uncertainty_notes(found)
    if check.passed and check.value > at_noise:
        cause = "The error is above the noise in the data, so this circuit only approximates the network."
        notes.append(Finding("parts-imitate", cause, "If it is made of lines, use {function.richards}."))
    if found.degree > found.poles:
        text = "The impedance has {poles:#pole}, but a reciprocal cascade with one resistor needs {degree}."
        notes.append(Finding("surplus-degree", text, poles=found.poles, degree=found.degree))
    notes += section_notes(found.sections)
    return Cascade(found.sections, None, found.degree, sweep, check.value, (check,), tuple(notes))


def _through_completion(
    model: RationalModel, sweep: Sweep, order: int | None, limit: float | None
) -> Cascade:
    completion = complete(model, form="symmetric")
    network = closed_network(completion, sweep.ports)
    response = closed_response(network, lumped_points(sweep.frequency), sweep.z0)
    advice = Finding(
        "passive-model-misses-data",
        "No passive model of this order fits the data.",
        "Try another {arg.order} or a narrower sweep, or use {function.fit} for a non-passive model.",
        *([Call(order=None)] if order else model_cures(sweep)),
    )
    check = recovery.data_check(response, sweep, limit or recovery.APPROXIMATE_LIMIT, advice)
    note = Finding(
        "closed-network",
        "A passive model of degree {degree} was realised as a lossless {ports}-port with terminating "
        "resistors. Its resonators reproduce the response, but are not those of the real filter.",
        "For those, use {function.extract} or {function.ladder}.",
        degree=completion.source_degree,
        ports=len(completion.z0),
    )
    notes = (*as_findings(sweep.notes), note)
    return Cascade((), network, len(parts(network.resonators)), sweep, check.value, (check,), notes)


def _from_matrix(matrix: CouplingMatrix, sweep: Sweep, limit: float) -> Cascade:
    """The cascade of a lossless coupling matrix.

    A matrix has couplings that do not change with frequency, which no real circuit has. With each of its
    zeros mapped to real frequency and joined by its conjugate, the difference is of second order in the
    bandwidth, and is none for a symmetric response. But each port's phase is only right up to a constant.
    """
    recovery.check_degree(2 * matrix.order)
    start, points = matrix_sections(matrix, sweep), lumped_points(sweep.frequency)
    phases = _port_phases(start, sweep)
    sweep = recovery.with_port_phases(sweep, phases)
    sections = refine(start, points, sweep.s, sweep.z0, iterations=20).sections
    advice = Finding(
        "band-too-wide-for-parts",
        "The band is too wide for inductors and capacitors to reproduce frequency-independent couplings.",
        "Reduce the bandwidth, or raise {arg.limit} to accept the error.",
    )
    check = recovery.data_check(scattering(sections, points, sweep.z0), sweep, limit, advice)
    notes = (*as_findings(sweep.notes), *recovery.phase_notes(phases), *section_notes(sections))
    return Cascade(sections, None, 2 * matrix.order, sweep, check.value, (check,), notes)


def matrix_sections(
    matrix: CouplingMatrix, sweep: Sweep, *, reach: float = np.inf, tilt: int = 0
) -> Sections:
    """The sections whose reflection and transmission zeros are those of the matrix, sampled in `sweep`.

    Zeros beyond |Ω| = `reach` are left out. Of those at no finite Ω, half go to DC and half to infinity; a
    `tilt` moves so many from infinity to DC.
    """
    finite = transmission_zeros(matrix)
    finite = finite[abs(finite) <= reach]
    finite = np.where(abs(finite.imag) < _REAL, finite.real, finite)
    reflection, transmission = (
        1j * np.exp(np.arcsinh(zeros * matrix.band.fractional / 2))
        for zeros in (reflection_zeros(matrix), finite)
    )
    at_origin = int(np.clip(matrix.order - len(finite) + tilt, 0, 2 * (matrix.order - len(finite))))
    squares = tuple(x for x in (transmission**2).tolist() if x.imag >= 0)
    two_port = Characteristic(from_roots([*reflection, *reflection.conj()]), 1, at_origin, squares)
    # The zeros do not determine the gain. It is read where neither S11 nor S21 is small.
    k = int(np.argmax(abs(sweep.s[:, 0, 0] * sweep.s[:, 1, 0])))
    s = 1j * sweep.frequency[k] / matrix.f0
    f = s**at_origin * np.prod(s * s - transmission**2)
    gain = abs(sweep.s[k, 1, 0] / sweep.s[k, 0, 0] * complex(value_at(two_port.reflection, MP.mpc(s))) / f)
    two_port = two_port if np.mean(sweep.s[[0, -1], 0, 0]).real >= 0 else two_port.dual()
    for sign in (1, -1):  # The wrong sign of S21 shows as an inverting transformer.
        sections = extract_sections(
            replace(two_port, gain=sign * gain), z0=tuple(sweep.z0), angular=2 * np.pi * matrix.f0
        )
        if not (isinstance(sections[-1], Transformer) and sections[-1].ratio < 0):
            break
    return sections


def _port_phases(sections: Sections, sweep: Sweep) -> Array:
    """The constant phase of each port that brings the sweep nearest the sections' response."""
    overlap = (scattering(sections, lumped_points(sweep.frequency), sweep.z0) * sweep.s.conj()).sum(axis=0)
    first = np.angle(overlap[0, 0]) / 2
    phases = np.array([first, np.angle(overlap[1, 0]) - first])
    quarters = np.pi / 2 * np.round(phases / (np.pi / 2))
    return np.where(abs(phases - quarters) < _QUARTER_TURN, quarters, phases)


def section_notes(sections: Sections) -> Iterator[Finding]:
    coupled = [section for section in sections if isinstance(section, Coupled)]
    if any(section.name == "Brune" for section in coupled):
        text = "The circuit needs coupled inductors: no plain ladder with all values positive was found."
        yield Finding("needs-coupled-inductors", text)
    if any(isinstance(section, Transformer) for section in sections):
        text = "The circuit needs an ideal transformer, which the netlist models with controlled sources."
        yield Finding("needs-transformer", text)
    if np.ptp(np.log(resonances(sections) or [1])) > _DISTINCT or len(coupled) > 1:
        text = (
            "The S-parameters do not determine the sequence of the transmission zeros along the circuit. "
            "Another sequence gives the same response with different values."
        )
        yield Finding("zero-order-ambiguous", text)
