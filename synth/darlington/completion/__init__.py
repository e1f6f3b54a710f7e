"""Lossless completion of a Schur function, and the Potapov factors of a lossless matrix.

The method is that of "SAW filters and Darlington synthesis", by Olivi, Baratchart, Gombani and Enqvist.
"""

from synth.darlington.completion.pipeline import complete
from synth.darlington.completion.result import Completion

__all__ = ["Completion", "complete"]
