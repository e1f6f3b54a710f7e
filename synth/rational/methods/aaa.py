"""SciPy's AAA algorithm: a barycentric fraction whose support points are chosen greedily."""

import warnings

import numpy as np

from synth.rational.methods.estimate import Estimate, made_conjugate
from synth.rational.samples import Samples

_EXACT = 1e-13


def estimate(samples: Samples, order: int) -> Estimate:
    """The poles for one mixture of the responses, with its mirror image at negative frequencies."""
    from scipy.interpolate import AAA

    mixed = samples.mixed(1)
    values, positive = mixed.values[0, :, 0], mixed.s != 0
    s, values = np.r_[mixed.s, -mixed.s[positive]], np.r_[values, values[positive].conj()]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # It warns whenever it stops at the order asked for.
        poles = AAA(s, values, rtol=_EXACT, max_terms=order + 1, clean_up=False).poles()
    return Estimate(made_conjugate(poles))
