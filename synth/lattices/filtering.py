"""Running a lattice over a signal, many samples to a matrix product.

Within a block of L samples, the output is a Toeplitz matrix times the input, plus the free response of the
state at the block's start. Those states obey x ← Aᴸ x + (the input's effect), which is solved for all blocks
at once by halving. Every power of A is a contraction, so this is as accurate as a sample at a time.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import toeplitz

from synth.data.arrays import Array
from synth.data.errors import refusal
from synth.lattices.structure import Coefficients

_BLOCK_BITS = 6  # Blocks of 64 samples balance the Toeplitz product against the states' recurrence.
_BATCH_BITS = 9  # 512 blocks at a time stay in the processor's cache.
_BLOCK, _BATCH = 2**_BLOCK_BITS, 2 ** (_BLOCK_BITS + _BATCH_BITS)
_NEGLIGIBLE = 1e-100  # Smaller entries of a power of A are dropped, since subnormal numbers are slow.


class Stream:
    """A running lattice. `state` holds the content of its delays, which carries over from block to block."""

    def __init__(self, kernel: "Kernel") -> None:
        self._kernel, self._real = kernel, kernel.real
        self._state = np.zeros(kernel.order, complex)

    @property
    def state(self) -> Array:
        """A copy of each delay's content."""
        return self._state.copy()

    def filter(self, signal: ArrayLike) -> Array:
        """The output for the next samples. It is real for as long as the filter and all its input are."""
        samples = _samples(signal)
        real = self._real and np.isrealobj(samples)
        samples = samples.astype(complex) if self._kernel.real and not real else samples
        output, state = np.empty(len(samples), float if real else complex), self._state
        whole = len(samples) - len(samples) % _BLOCK
        cuts = sorted({*range(0, whole, _BATCH), whole, len(samples)})
        with np.errstate(all="ignore"):
            for start, stop in pairwise(cuts):
                shape = (-1, min(_BLOCK, stop - start))
                state = self._kernel.run(
                    samples[start:stop].reshape(shape), state, output[start:stop].reshape(shape)
                )
        if not np.isfinite(output).all():
            raise refusal(
                "not-finite",
                "the signal holds values that are huge or not numbers",
                "Remove those samples.",
            )
        self._state, self._real = state, real
        return output


class Kernel:
    """A lattice's matrices for whole blocks. They act on rows, from the right.

    `forced` takes a block's input to its output, `reach` its input to the state after it, and `free` the
    state before it to its output.
    """

    def __init__(self, coefficients: Coefficients, real: bool) -> None:
        system = coefficients.system()
        step, b, c = system[:-1, :-1].T, system[:-1, -1], system[-1, :-1]
        self.real, self.order = real, len(step)
        self.squares = [step]  # A to the powers 1, 2, 4, …
        for _ in range(_BLOCK_BITS + _BATCH_BITS):
            square = self.squares[-1] @ self.squares[-1]
            self.squares.append(np.where(abs(square) < _NEGLIGIBLE, 0, square))
        reach, free = b[None], c[:, None]
        for square in self.squares[:_BLOCK_BITS]:
            reach, free = np.vstack([reach @ square, reach]), np.hstack([free, square @ free])
        impulse = np.r_[system[-1, -1], b @ free[:, :-1]]
        self.reach, self.free = np.ascontiguousarray(reach), free
        self.forced = np.triu(toeplitz(impulse.real if real else impulse, impulse.real if real else impulse))
        self.free_real = np.stack([free.real, -free.imag], axis=1).reshape(-1, _BLOCK)

    def run(self, blocks: Array, state: Array, output: Array) -> Array:
        """Filter the rows into `output`, and return the last state. Only a lone row may be short."""
        length = blocks.shape[1]
        real, reach = np.isrealobj(blocks), self.reach[_BLOCK - length :]
        states = np.empty((len(blocks) + 1, self.order), complex)
        states[1:] = (blocks @ reach.view(float)).view(complex) if real else blocks @ reach
        states[0] = state
        if length == _BLOCK:
            self._accumulate(states, _BLOCK_BITS)
        else:
            states[1] += self._advance(state, length)
        np.matmul(blocks, self.forced[:length, :length], out=output)
        if real and self.real:
            output += states[:-1].view(float) @ self.free_real[:, :length]
        else:
            output += states[:-1] @ self.free[:, :length]
        return states[-1].copy()

    def _accumulate(self, rows: Array, level: int) -> None:
        """In place, rows[k] += rows[k − 1] A^(2^level), for k rising: the odd rows, and then the even."""
        if len(rows) > 1:
            odd, even = rows[1::2], rows[2::2]
            odd += rows[:-1:2] @ self.squares[level]
            self._accumulate(odd, level + 1)
            even += odd[: len(even)] @ self.squares[level]

    def _advance(self, state: Array, samples: int) -> Array:
        for bit in range(_BLOCK_BITS):
            if samples >> bit & 1:
                state = state @ self.squares[bit]
        return state


def _samples(signal: ArrayLike) -> Array:
    try:
        samples = np.asarray(signal, complex if np.iscomplexobj(signal) else float)
    except (TypeError, ValueError, OverflowError):
        raise refusal("not-numbers", "the signal cannot be read as numbers", "Give an array.") from None
    if samples.ndim != 1:
        cause, advice = "the signal has the shape {shape}", "Give one channel, as a list of samples."
        raise refusal("wrong-shape", cause, advice, shape=str(samples.shape))
    return np.ascontiguousarray(samples)
