"""Darlington's cascade: a two-port or an impedance as one section for each transmission zero."""
