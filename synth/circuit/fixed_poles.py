"""A real system with given poles that follows a response which no real system has exactly."""

import numpy as np
from scipy.linalg import block_diag

from synth.data.arrays import Array


def fit_system(
    poles: Array, frequency: Array, response: Array, weights: Array, *, ridge: float
) -> tuple[Array, Array, Array, Array]:
    """The real (A, B, C, D) nearest a response laid out as (frequency, output, input).

    `poles` are in rad/s, with one of each conjugate pair. Each input drives its own copy of the states,
    which are scaled to a gain near one, so that `ridge` weighs against gain anywhere on the axis.
    """
    blocks = [np.array([[p.real, p.imag], [-p.imag, p.real]] if p.imag else [[p.real]]) for p in poles]
    a = block_diag(*blocks)
    b = np.concatenate([-block[0, 0] * np.eye(len(block))[0] for block in blocks])
    s = 2j * np.pi * frequency[:, None, None]
    drives = np.split(b[:, None], np.cumsum([len(block) for block in blocks])[:-1])
    states = [np.linalg.solve(s * np.eye(len(x)) - x, u)[..., 0] for x, u in zip(blocks, drives, strict=True)]
    basis = np.column_stack([*states, np.ones(len(frequency))]) * weights[:, None]
    wanted = response.reshape(len(frequency), -1) * weights[:, None]
    size = basis.shape[1]
    rows = np.vstack([basis.real, basis.imag, ridge * np.eye(size)])
    values = np.vstack([wanted.real, wanted.imag, np.zeros((size, wanted.shape[1]))])
    found = np.linalg.lstsq(rows, values)[0].T.reshape(*response.shape[1:], size)
    copies = np.eye(response.shape[2])
    return (
        np.kron(copies, a),
        np.kron(copies, b[:, None]),
        found[..., :-1].reshape(len(found), -1),
        found[..., -1],
    )
