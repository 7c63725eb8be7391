"""Directions from observations: NumPy and SciPy, no I/O."""
