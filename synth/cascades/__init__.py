"""`cascade`, and the short chain of a lossy filter, which starts from its coupling matrix or its ladder."""

from synth.cascades.forms import cascade

__all__ = ["cascade"]
