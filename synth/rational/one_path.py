"""Sweeps in which some ports were never driven, as those of a one-path analyser.

Their columns of S hold placeholders, and a model that followed them would be an isolator. With the driven
ports first,

    S = [[A, Cᵀ], [C, X]]

where A and C are measured, and reciprocity gives Cᵀ. Nothing gives X. Those X that leave S passive form a
ball about −C (I − AᴴA)⁻¹ AᴴCᵀ (Parrott's theorem), so its centre is the guess that can be least wrong. The
ball is small where the network passes nearly all power, and the guess is weighted by that.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from synth.data.arrays import Array, rms
from synth.data.findings import Finding, as_findings
from synth.data.sweep import Sweep
from synth.data.traces import trace_name
from synth.estimation.noise import QUIETEST
from synth.estimation.samples import measured
from synth.rational.passivity import largest_gain
from synth.rational.samples import Samples
from synth.rational.vector_fitting import PoleFit

_AMPLIFIES = 1.2  # No error of calibration gives so much transmission, 1.6 dB, so the device is active.
_LEAST_RADIUS = 0.05  # The guess is never trusted further, since the model's poles were not chosen for it.


@dataclass(frozen=True, eq=False)
class OnePath:
    """Which ports of a sweep are `undriven`, and whether it may be taken as `reciprocal`."""

    undriven: Array
    reciprocal: bool

    @classmethod
    def of(cls, sweep: Sweep) -> "OnePath | None":
        """None if every port was driven. A placeholder is zero, or one if another program read it as 0 dB."""
        undriven = ~measured(sweep).any(axis=0) | (sweep.s == 1).all(axis=(0, 1))
        if undriven.all() or not undriven.any():
            return None
        return cls(undriven, bool(largest_gain(sweep.s[:, undriven][..., ~undriven]).max() < _AMPLIFIES))

    @property
    def known(self) -> Array:
        """Which entries were measured, as a flat mask."""
        return np.tile(~self.undriven, len(self.undriven))

    @property
    def assumed(self) -> tuple[tuple[int, int], ...]:
        """The other entries, by their ports."""
        ports = np.arange(1, len(self.undriven) + 1)
        return tuple((i, j) for i in ports.tolist() for j in ports[self.undriven].tolist())

    @property
    def note(self) -> Finding:
        """What was assumed, and what the model is then good for."""
        entries = entry_names(self.assumed)
        advice = "Measure in both directions for a model that holds with any load."
        if not self.reciprocal:
            cause = "Not measured: {entries}. The device amplifies, so the model takes them as zero."
            return Finding("one-path-amplifier", cause, advice, entries=entries)
        cause = (
            "Not measured: {entries}. The model assumes a reciprocal network, and only estimates the "
            "reflection at a port that was not driven, so it is valid only with a matched load on that port."
        )
        return Finding("one-path", cause, advice, entries=entries)

    def mirrored(self, samples: Samples) -> Samples:
        """The samples with Cᵀ and zeros in place of the placeholders."""
        index = np.arange(len(self.known)).reshape(samples.ports, -1)
        source = np.where(self.undriven, index.T, index).ravel()
        values = samples.values[..., source] * (self.known[source] if self.reciprocal else self.known)
        weights = samples.weights[:, source] if samples.weights.shape[1] > 1 else samples.weights
        return replace(samples, values=values, weights=weights)

    def completed(self, samples: Samples, fit: PoleFit) -> tuple[Samples, PoleFit]:
        """The `mirrored` samples and their fit, with the guess of X in both."""
        if not self.reciprocal:
            return samples, fit
        error, guessed = max(fit.rms, QUIETEST), np.outer(self.undriven, self.undriven).ravel()
        s = samples.values[0].reshape(len(samples.s), samples.ports, -1)[..., ~self.undriven]
        centre, radius = _passive_ball(s[:, ~self.undriven], s[:, self.undriven], error)
        values, weights = samples.values.copy(), samples.weights * np.ones(len(guessed))
        values[0][:, guessed] = centre.reshape(len(s), -1)
        weights[:, guessed] = (error / (radius + _LEAST_RADIUS))[:, None]
        whole = replace(samples, values=values, weights=weights)
        guess = whole.fitter(ridge=error).residues(fit.poles)
        fit = replace(
            fit,
            residues=np.where(guessed, guess.residues, fit.residues),
            polynomial=np.where(guessed, guess.polynomial, fit.polynomial),
        )
        return whole, replace(fit, rms=rms(whole.residual(fit)))


def taken_as_zero(sweep: Sweep, path: OnePath | None) -> list[tuple[int, int]]:
    """The ports of each trace that a driven port lacks. In a whole sweep, a zero is a true value."""
    if not path and "unmeasured-traces" not in (note.code for note in as_findings(sweep.notes)):
        return []
    return [
        (i + 1, j + 1) for i, j in np.argwhere(~measured(sweep)).tolist() if not (path and path.undriven[j])
    ]


def zero_note(entries: Sequence[tuple[int, int]]) -> Finding | None:
    """The note on those traces, if there are any."""
    if not entries:
        return None
    cause = "The sweep holds no data for {entries}, which the model takes as zero."
    return Finding(
        "taken-as-zero", cause, "If that is wrong, measure them too.", entries=entry_names(entries)
    )


def entry_names(entries: Sequence[Sequence[int]]) -> list[str]:
    """Entries of S as an engineer writes them."""
    return [trace_name(i, j) for i, j in entries]


def _passive_ball(a: Array, c: Array, error: float) -> tuple[Array, Array]:
    """The centre and the largest radius at each sample. The loss is at least the data's `error`."""
    through = c.conj().mT @ c
    losses, directions = np.linalg.eigh(np.eye(a.shape[1]) - a.conj().mT @ a - through)
    accepted = through + (directions * np.maximum(losses, error)[:, None]) @ directions.conj().mT
    passed = c @ np.linalg.inv(accepted)
    return -passed @ a.conj().mT @ c.mT, largest_gain(np.eye(c.shape[1]) - passed @ c.conj().mT)
