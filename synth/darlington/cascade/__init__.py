"""Darlington's cascade: a two-port or an impedance as one section for each transmission zero."""

from synth.darlington.cascade.synthesis import Cascade

__all__ = ["Cascade"]
