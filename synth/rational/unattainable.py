"""Samples that no rational function of the given order passes through.

At such a point the numerator and the denominator share a root. The linearised equations then hold whatever
the value is, and the function without that common factor misses it. So it shows as a pole on the sample.
"""

import numpy as np

from synth.data.arrays import Array, rms
from synth.rational.refinement import sample_gaps
from synth.rational.samples import Samples
from synth.rational.vector_fitting import PoleFit

_ON_SAMPLE = 1e-5  # In steps of the sweep. No other sample sees a pole that is so near one.
_NEAR_SAMPLE = 1e-2
_FEW = 0.05  # The share of the samples that can be exceptions to the rest.
_CLEARLY = 10  # How much more an unattainable sample is missed than the others are.


def without_unattainable(samples: Samples, fit: PoleFit) -> tuple[Samples, PoleFit]:
    """The samples that are attainable, and the fit to them without the common factors."""
    hits = _hits(samples, fit.poles, _ON_SAMPLE)
    missed = hits.sum(axis=1) > 0
    if not missed.any() or (~missed).sum() < 2:
        return samples, fit
    rest = samples.only(~missed)
    reduced = rest.fitter().residues(fit.poles[~hits.any(axis=0)])
    clear = min(map(rms, samples.residual(reduced)[missed])) > _CLEARLY * reduced.rms
    return (rest, reduced) if clear else (samples, fit)


def is_spiky(samples: Samples, fit: PoleFit) -> bool:
    """Whether a fit meets many samples one by one, as it will for data that no stable model follows."""
    return bool(np.sum(_hits(samples, fit.poles, _NEAR_SAMPLE).any(axis=1)) > max(_FEW * len(samples.s), 1))


def _hits(samples: Samples, poles: Array, steps: float) -> Array:
    """Which pole is within so many steps of which sample, as (sample, pole)."""
    upper = poles.real + 1j * abs(poles.imag)
    return abs(samples.s[:, None] - upper) < steps * sample_gaps(samples.s, poles)
