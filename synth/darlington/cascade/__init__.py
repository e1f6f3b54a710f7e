"""Darlington's cascade: a two-port or an impedance as one section for each transmission zero."""

from synth.darlington.cascade.pipeline import cascade
from synth.darlington.cascade.result import Cascade

__all__ = ["Cascade", "cascade"]
