"""Runs a plan on devices."""
