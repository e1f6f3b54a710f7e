"""From a multiplexer's outer ports to the filter of each channel. `deembedding.py` leads through the rest."""

from synth.multiplexer.deembedding import deembed
from synth.multiplexer.result import Channel, Deembedding

__all__ = ["Channel", "Deembedding", "deembed"]
