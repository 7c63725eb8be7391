"""The bench self-test."""
