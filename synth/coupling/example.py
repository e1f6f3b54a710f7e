"""`example`: a simulated measurement of a filter, with the faults of a real one, to try the package on."""

import numpy as np

from synth.coupling.design import design
from synth.coupling.matrix import CouplingMatrix
from synth.data.arrays import complex_noise
from synth.data.findings import Finding
from synth.data.sweep import Sweep
from synth.estimation.port_extension import PortExtension, extend_ports

ORDER, F0, BW, TOPOLOGY = 6, 1.95e9, 60e6, "inline+2-5"
_NOISE = 3e-4  # The rms noise in S, which puts the noise floor near −70 dB.


def example_design() -> CouplingMatrix:
    """The filter as it was meant: six resonators, 22 dB of return loss, and a zero on each side."""
    return design(order=ORDER, return_loss=22, f0=F0, bw=BW, zeros_at=(-1.5, 1.5), unloaded_q=3000)


def example_filter(seed: int) -> CouplingMatrix:
    """The filter as it was built: a little detuned, with unequal Qs."""
    random, ideal = np.random.default_rng(seed), example_design().values
    errors = np.triu(random.normal(0, 0.01, ideal.shape) * ideal, 1)
    offsets = np.diag(np.r_[0, random.normal(0, 0.05, ORDER), 0])
    return CouplingMatrix(
        ideal + errors + errors.T + offsets, F0, BW, unloaded_q=random.uniform(2500, 3500, ORDER)
    )


def example(*, seed: int = 0) -> Sweep:
    """A simulated sweep of a six-resonator filter at 1.95 GHz, with loss, detuning, cables and noise.

    Parameters
    ----------
    seed : int, optional
        The random seed for the detuning, the unloaded Qs and the noise.

    Returns
    -------
    Sweep
        Two ports at 801 frequencies, over four bandwidths.

    Examples
    --------
    >>> example().s.shape
    (801, 2, 2)
    """
    frequency = np.linspace(F0 - 2 * BW, F0 + 2 * BW, 801)
    extensions = (
        PortExtension(F0, phase=0.7, delay=0.8e-9, loss=0.004),
        PortExtension(F0, phase=-1.9, delay=1.3e-9, loss=0.006),
    )
    s = extend_ports(example_filter(seed).response(frequency), extensions, frequency)
    noise = complex_noise(np.random.default_rng([seed, 1]), _NOISE, s.shape)
    note = Finding("simulated", "A simulated measurement, made by {function.example}.")
    return Sweep(frequency, s + noise, notes=(note,))
