"""Networks whose rational models are known."""

import numpy as np

from synth import Sweep
from synth.rational.model import RationalModel

GIGA = 2e9 * np.pi


def random_model(seed, *, ports=2, order=6, rank=None, gain=0.3, z0=50.0):
    """Resonances spread over 0 to 1 GHz, with residues of the given rank. An odd order has one real pole."""
    rng = np.random.default_rng(seed)
    pairs, rank = order // 2, rank or ports
    centres = (np.arange(pairs) + rng.uniform(0.3, 0.7, pairs)) / max(pairs, 1)
    upper = GIGA * (1j * centres - rng.uniform(0.05, 0.2, pairs) / max(pairs, 1))
    left, right = rng.normal(size=(2, pairs + 1, ports, rank, 2)) @ [1, 1j]
    shapes = left @ right.transpose(0, 2, 1)
    shapes[-1] = left[-1].real @ right[-1].real.T
    shapes *= gain / np.linalg.norm(shapes, 2, axis=(1, 2), keepdims=True)
    residues, odd = shapes[:-1] * -upper.real[:, None, None], order % 2
    return RationalModel(
        np.r_[upper, upper.conj(), [-0.4 * GIGA] * odd],
        np.concatenate([residues, residues.conj(), 0.4 * GIGA * shapes[pairs : pairs + odd]]),
        rng.uniform(-gain, gain, (ports, ports)) / ports,
        z0,
        (0, 1e9),
    )


def measured(model, points=201, *, noise=0.0, low=0.0, seed=0):
    """A model's sweep up to 1 GHz, with complex Gaussian noise of the given rms."""
    frequency = np.linspace(low, 1e9, points)
    s = model.response(frequency)
    error = np.random.default_rng(seed).normal(size=(*s.shape, 2)) @ [1, 1j] * noise / np.sqrt(2)
    return Sweep(frequency, s + error, model.z0)


def derivative(model, frequency, times):
    """dS/df, or a higher derivative, in closed form."""
    fractions = 1 / (2j * np.pi * frequency[:, None] - model.poles)
    factor = np.prod(-2j * np.pi * np.arange(1, times + 1))
    return np.tensordot(factor * fractions ** (times + 1), model.residues, 1)


def line(delay, points=401, loss=0.9):
    """A matched line, from DC to 1 GHz."""
    frequency = np.linspace(0, 1e9, points)
    through = loss * np.exp(-2j * np.pi * frequency * delay)
    return Sweep(frequency, through[:, None, None] * (1 - np.eye(2)))


def distance(poles, others):
    """The farthest that one of `others` is from all of `poles`, in units of 1 GHz."""
    return abs(poles[:, None] - others).min(axis=0).max() / GIGA
