"""What all methods share: the poles that one finds, their conditioning, and the stable model made of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from synth.data.arrays import Array, rms
from synth.rational.samples import Samples, real_equations
from synth.rational.vector_fitting import PoleFit

RESPONSES = 4  # The entries of a larger S are mixed down to this many for a full matrix, to bound its size.
_FARTHEST = 1e6  # A pole this many times beyond the highest frequency stands for one at infinity.


@dataclass(frozen=True, eq=False)
class Estimate:
    """Poles, which may be unstable, and a way to get the condition number of the equations that gave them.

    A method whose numerator does not minimise the true error gives its `emphasis` on each sample.
    """

    poles: Array
    condition: Callable[[], float] = lambda: np.nan
    emphasis: Array | None = None

    def complete(self, samples: Samples) -> PoleFit:
        """The model with these poles reflected into the left half plane, and least-squares residues."""
        fitter = samples.fitter()
        poles = fitter.arrange(self.poles[abs(self.poles) < _FARTHEST])
        poles = fitter.arrange(np.unique(poles))
        if self.emphasis is None:
            return samples.fitter(ridge=samples.ridge(fitter.residues(poles).rms)).residues(poles)
        fit = replace(samples, weights=samples.weights * self.emphasis).fitter().residues(poles)
        return replace(fit, rms=rms(samples.residual(fit)))


def condition_number(numerator: Array, products: Array) -> float:
    """The condition number of N − D H = 0 for all responses, each of which has a numerator of its own.

    `numerator` holds the basis of N as (row, term), and `products` holds H times the free terms of D as
    (row, response, term). Orthogonal transformations first make the matrix square.
    """
    span, triangle = np.linalg.qr(real_equations(numerator))
    blocks = real_equations(products).transpose(1, 0, 2)
    inside = span.T @ blocks
    outside = np.linalg.qr(np.vstack(blocks - span @ inside), mode="r")
    left = block_diag(*[triangle] * len(blocks), np.zeros((len(outside), 0)))
    return float(np.linalg.cond(np.hstack([left, np.vstack([*inside, outside])])))
