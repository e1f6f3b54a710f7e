"""The analogue transmission of a sweep, a coupling matrix or a rational model."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvals

from synth.coupling.matrix import CouplingMatrix, pencil
from synth.darlington.sources import Source, gain_refusal, refuse_unstable
from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.errors import InputError
from synth.data.progress import Progress
from synth.data.sweep import Sweep, as_sweep
from synth.lattices.mapping import Analogue
from synth.rational.fitting import fit
from synth.rational.model import RationalModel
from synth.rational.passivity import largest_gain

MEASURED_GAIN = 1.01  # Calibration can show this much gain in a passive filter, and a lattice can follow it.
_GOAL = 1e-5  # For the mapping to z of an exact response.
_SHARE_OF_FIT = 0.3  # For that of a fitted one, over the fit's own error, to which it then adds a twentieth.
_REACH = 4  # A matrix is followed to this |Ω|, which is well into its stop bands.
_UNCOUPLED = 1e-9  # A mode with less damping in Ω is not seen from the ports.


class Target(NamedTuple):
    """What is mapped to z, and the samples that the lattice is judged by, which `kind` names.

    `checks` are those of the fit that made a given model.
    """

    analogue: Analogue
    frequency: Array
    response: Array
    kind: str
    notes: tuple[str, ...]
    checks: tuple[Check, ...] = ()


def target_of(source: Source, order: int | None, progress: Progress) -> Target:
    """S21, or the S11 of a one-port. A sweep is first fitted with `order` poles, or as many as it needs."""
    if isinstance(source, np.ndarray | list | tuple):
        raise InputError("an array does not say what it holds", "Name it: sos=, numerator= or poles=.")
    if not isinstance(source, CouplingMatrix | RationalModel):
        return _of_sweep(as_sweep(source), order, progress)
    if order is not None:
        raise InputError("an order applies to a sweep, and this is a model", "Leave it out.")
    analogue = _of_matrix(source) if isinstance(source, CouplingMatrix) else _of_model(source, _GOAL)
    frequency = analogue.frequencies()
    s = source.response(frequency)
    _check_passive(frequency, s, "")
    target = Target(analogue, frequency, _transmission(s), "matrix", _entry_notes(s))
    return (
        target._replace(kind="model", checks=source.checks) if isinstance(source, RationalModel) else target
    )


def _of_sweep(sweep: Sweep, order: int | None, progress: Progress) -> Target:
    _check_passive(sweep.frequency, sweep.s, sweep.source)
    wanted = _transmission(sweep.s)
    if not wanted.any():
        raise sweep.refusal("nothing is transmitted at any frequency", "Check the ports.")
    scaled = Sweep(sweep.frequency, wanted[:, None, None] / abs(wanted).max(), source=sweep.source)
    model = fit(scaled, order=order, progress=progress)
    if not model.passed:
        refuse_unstable(scaled)
    unit = _of_model(model, max(_GOAL, _SHARE_OF_FIT * (model.rms or 0)))
    analogue = unit._replace(response=lambda frequency: abs(wanted).max() * unit.response(frequency))
    return Target(analogue, sweep.frequency, wanted, "data", (*sweep.notes, *_entry_notes(sweep.s)))


def _of_model(model: RationalModel, goal: float) -> Analogue:
    seen = (model.poles.imag >= 0) & (_transmission(model.residues) != 0)
    return Analogue(lambda f: _transmission(model.response(f)), model.poles[seen], model.span, goal)


def _of_matrix(matrix: CouplingMatrix) -> Analogue:
    """A pole Ω lies at s = jω0 exp(arcsinh(Ω bw / 2f0)). Growing modes, from slopes, are left out."""
    constant, linear = pencil(matrix)
    lowpass = eigvals(constant, -linear)
    lowpass = lowpass[np.isfinite(lowpass) & (lowpass.imag > _UNCOUPLED)]
    poles = 2j * np.pi * matrix.f0 * np.exp(np.arcsinh(lowpass * matrix.band.fractional / 2))
    low, high = matrix.band.frequency([-_REACH, _REACH])
    return Analogue(lambda f: _transmission(matrix.response(f)), poles, (float(low), float(high)), _GOAL)


def _transmission(s: Array) -> Array:
    return s[:, min(1, s.shape[1] - 1), 0]


def _entry_notes(s: Array) -> tuple[str, ...]:
    ports = s.shape[1]
    return () if ports == 2 else (f"H is {'S11' if ports == 1 else 'S21'} of this {ports}-port.",)


def _check_passive(frequency: Array, s: Array, path: str) -> None:
    gains = largest_gain(s)
    if gains.max() > MEASURED_GAIN:
        raise gain_refusal(gains.max(), frequency[gains.argmax()], path)
