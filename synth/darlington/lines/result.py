"""Lines and stubs as a result, with the checks and the notes on what was found."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from synth.coupling.matrix import CouplingMatrix
from synth.darlington import kuroda
from synth.darlington.cascade import recovery
from synth.darlington.cascade.identification import clear_model_error
from synth.darlington.cascade.response import line_points, scattering
from synth.darlington.cascade.sections import Branch, Line, Part, Sections, separated
from synth.darlington.lines.model import LinesFit, solve
from synth.darlington.sources import (
    Source,
    lumped_cures,
    refuse_unstable,
)
from synth.data.arrays import Array, frozen
from synth.data.check import Check
from synth.data.findings import Call, Finding, as_findings
from synth.data.result import CheckedResult
from synth.data.sweep import Sweep
from synth.estimation.cables import without_cables
from synth.estimation.choice import decided_check, shows
from synth.estimation.noise import QUIETEST
from synth.estimation.port_extension import PortExtension

_BUILDABLE = (5.0, 250.0)  # In ohms: a generous range for printed and coaxial lines.


@dataclass(frozen=True, eq=False)
class LineCascade(CheckedResult):
    """A cascade of commensurate lines and stubs with its checks, as `richards` returns it.

    Attributes
    ----------
    sections : tuple
        The circuit from port 1 on, in Richards' variable j tan θ. A `Line` is a unit element. In a `Branch`,
        an inductor of value Z is a shorted stub of impedance Z, and a capacitor of value 1/Z an open one.
    quarter_wave : float
        The frequency at which every line is nominally a quarter wave long, in hertz.
    impedances : ndarray
        The characteristic impedance of each line and stub from port 1 on, in ohms.
    uncertainty : ndarray
        The standard error of each impedance, in ohms.
    lengths, losses : ndarray
        The length of each line and stub in those quarter waves, and its loss in nepers.
    extensions : tuple
        The port extension that was fitted at each port. It is empty for ideal data.
    sweep : Sweep
        The data that the circuit was fitted to: without the port extensions, and delayed by any matched
        lines that were added.
    rms : float
        The complex rms error in S.
    checks : tuple
        Each error with its limit. `passed` is true if all hold.
    notes : tuple of str
        Remarks and warnings about the circuit.

    Examples
    --------
    >>> import synth
    >>> found = synth.richards(synth.design(order=3, return_loss=22, f0=1e9, bw=2e7))
    >>> found.quarter_wave, len(found.impedances)
    (1000000000.0, 3)
    """

    sections: Sections
    quarter_wave: float
    uncertainty: Array = field(repr=False)
    sweep: Sweep = field(repr=False)
    rms: float
    checks: tuple[Check, ...] = ()
    notes: tuple[Finding, ...] = ()
    extensions: tuple[PortExtension, ...] = field(default=(), repr=False)
    _built: Array | None = field(default=None, repr=False)

    @property
    def impedances(self) -> Array:
        """The characteristic impedance of each line and stub from port 1 on, in ohms."""
        return frozen(kuroda.impedances(self.sections))

    @property
    def lengths(self) -> Array:
        """The length of each line and stub, in quarter waves at `quarter_wave`."""
        return frozen(np.ones(len(self.impedances)) if self._built is None else self._built[0])

    @property
    def losses(self) -> Array:
        """The loss of each line and stub in nepers, as the netlist has it at every frequency."""
        return frozen(np.zeros(len(self.impedances)) if self._built is None else self._built[1])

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
        points, z0 = line_points(frequency, self.quarter_wave), self.sweep.z0
        if self._built is None:
            return scattering(self.sections, points, z0)
        angles = (
            np.outer(0.5j * np.pi * self.lengths, points.frequency / self.quarter_wave) + self.losses[:, None]
        )
        solved = solve(self.sections, self.impedances / z0[0], angles, z0[1] / z0[0], np.array([0, 1, 1, 2]))
        return solved.waves.s.T.reshape(-1, 2, 2)


def as_built(fit: LinesFit, sweep: Sweep, order: int | None, limit: float) -> LineCascade:
    """The result of a bench fit. SPICE's lines have one loss, so each gets its mean where that shows most."""
    model, length, sections = fit.model, fit.model.samples.half_span, fit.sections(float(sweep.z0[0]))
    _, lengths, skin, shared = model.unknowns(np.arange(len(fit.x)))
    by_length = fit.slopes[lengths].view(complex).reshape(model.count, -1, len(model.samples))
    weights = (abs(by_length / model.samples.position) ** 2).sum(axis=1)
    lossy = shows(fit, np.r_[skin, shared[0]])
    losses = np.average(model.angles(fit.x).real, axis=1, weights=weights) * lossy
    # Lossy data come from a bench, whose mismatch counts in the errors even if it does not show.
    errors = (fit.mismatched() if lossy else fit).known().errors
    data, uncertainty = without_cables(sweep, length, fit.ports), errors[: model.count]
    found = LineCascade(
        sections,
        length,
        frozen(uncertainty * kuroda.impedances(sections)),
        data,
        fit.plain.rms,
        extensions=tuple(model.samples.extensions(fit.ports)),
        _built=np.array([fit.x[lengths], losses * (losses > QUIETEST)]),
    )
    check = recovery.data_check(
        found.response(data.frequency), data, limit, misfit_advice(sweep, sweep, order)
    )
    if not check.passed:
        refuse_unstable(sweep)
    notes = [*as_findings(sweep.notes)]
    if found.losses.any():
        text = "A line's loss rises with frequency, but the netlist models it as a constant attenuator."
        notes.append(Finding("line-loss-constant", text))
    if clear_model_error(fit.plain):
        text = (
            "The error is above the noise in the data. Likely causes are dispersion and the reactances of "
            "steps and junctions, which are not modelled."
        )
        notes.append(Finding("lines-above-noise", text, rms=fit.plain.rms, noise=fit.plain.noise))
    notes += [x if check.passed else x.without_advice() for x in building_notes(sections, False)]
    names = [f"T{k}" for k in range(1, model.count + 1)]
    checks = check, decided_check(dict(zip(names, uncertainty.tolist(), strict=True)))
    return replace(found, rms=check.value, checks=checks, notes=tuple(notes))


def misfit_advice(source: Source, sweep: Sweep, order: int | None) -> Finding:
    if isinstance(source, CouplingMatrix):
        cause = "Lines fit only a narrowband response, symmetric about their quarter-wave frequency."
        return Finding("lines-miss-matrix", cause, "Use {function.cascade}.", Call("cascade"))
    return Finding(
        "lines-miss-data",
        "No cascade of lines and stubs of this length fits the data.",
        "Check {arg.quarter_wave} and {arg.order}, or use {function.cascade}.",
        *([Call(order=None)] if order else []),
        *lumped_cures(sweep),
    )


def building_notes(sections: Sections, shunt_stubs: bool) -> Iterator[Finding]:
    if {Line, Branch} <= set(map(type, sections)):
        text = (
            "The S-parameters do not determine the positions of the stubs among the lines. Other positions "
            "give the same response with different impedances (Kuroda's identities)."
        )
        yield Finding("stub-places-ambiguous", text)
    if kuroda.series_stubs(sections):
        # Of the series stubs, Kuroda's identities turn only a lone shorted one into a shunt stub.
        stubs = [x.element for x in separated(sections) if isinstance(x, Branch) and x.arm == "series"]
        curable = not shunt_stubs and any(isinstance(stub, Part) and stub.kind == "L" for stub in stubs)
        yield Finding(
            "series-stubs",
            "Some stubs are in series, which cannot be built in microstrip.",
            "With {cure}, they may become shunt stubs."
            if curable
            else "Kuroda's identities cannot turn these into shunt stubs.",
            *([Call(shunt_stubs=True)] if curable else []),
        )
    low, high = _BUILDABLE
    if any(not low <= z <= high for z in kuroda.impedances(sections)):
        text = "Some impedances are outside {low:g} to {high:g} Ω, and hard to build."
        yield Finding("extreme-impedances", text, low=low, high=high)
