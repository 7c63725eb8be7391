"""Compares results with the truth, and with one another. Nothing here feeds an estimate."""
