"""From a multiplexer's outer ports to the filter of each channel."""

from synth.multiplexer.pipeline import deembed
from synth.multiplexer.result import Channel, Deembedding

__all__ = ["Channel", "Deembedding", "deembed"]
