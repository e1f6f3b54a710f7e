"""Lossless completion of a passive network, and the Potapov factors of a lossless one."""

from synth.darlington.completion.synthesis import Completion, complete

__all__ = ["Completion", "complete"]
