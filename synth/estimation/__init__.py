"""Fitting a circuit model to measured S-parameters: values, their errors, and the evidence for the model."""
