"""Commented bench files to start from."""
