"""Direction-of-arrival measurements with a moving array and one receiver chain."""

__version__ = "0.1.0"
