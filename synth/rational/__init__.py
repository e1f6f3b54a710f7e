"""Rational models of sampled responses, and the least-squares driver."""
