"""Graphs and plain data to text, through one Jinja template for each format."""
