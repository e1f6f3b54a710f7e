"""A rational model of any sweep."""

import numpy as np
from numpy.typing import ArrayLike

from synth.data.arrays import rms
from synth.data.check import Check
from synth.data.progress import Progress, silent
from synth.data.sweep import Network, Sweep, as_sweep
from synth.rational.model import RationalModel
from synth.rational.vector_fitting import VectorFitter, starting_poles


def fit(
    sweep: Sweep | Network,
    *,
    order: int | None = None,
    limit: float | None = None,
    weights: ArrayLike | None = None,
    progress: Progress = silent,
) -> RationalModel:
    """The stable rational model of a sweep, with `order` poles or as many as an rms error of `limit` needs."""
    data = as_sweep(sweep)
    unit = 2 * np.pi * data.frequency[-1]
    s = 2j * np.pi * data.frequency / unit
    scale = None if weights is None else np.asarray(weights, float)
    fitter = VectorFitter(s, data.s.reshape(len(s), -1), real=True, weights=scale)
    fits = []
    for count in [order] if order else range(1, min(len(s), 80)):
        fits.append(fitter.fit(starting_poles(s[0].imag, 1, count, real=True)))
        progress(count, None)
        settled = count > 24 and fits[-1].rms > 0.8 * fits[max(len(fits) - 9, 0)].rms
        if fits[-1].rms <= (limit or 1e-10) or settled:
            break
    least = min(found.rms for found in fits)
    best = next(found for found in fits if found.rms <= max(1.2 * least, limit or 0))
    error = rms(best(s) - fitter.data)
    return RationalModel(
        best.poles * unit,
        best.residues.reshape(-1, data.ports, data.ports) * unit,
        best.polynomial.reshape(data.ports, data.ports),
        data.z0,
        (data.frequency[0], data.frequency[-1]),
        "vector",
        error,
        (Check("model against data", error, limit or 1e-2, "rms |ΔS|"),),
        sweep=data,
    )
