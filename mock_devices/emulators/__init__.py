"""Instruments that speak their wire protocols on loopback, over one simulated world."""
