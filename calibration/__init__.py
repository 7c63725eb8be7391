"""Measuring and importing the network's gains."""
