"""Coupling matrices: design, extraction and changes of topology."""
