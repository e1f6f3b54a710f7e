"""Ladders from a spectral mask, in a generalised variable, and from a response."""
