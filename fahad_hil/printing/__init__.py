"""Turns values into text: tables for a terminal or a notebook, and rows for a spreadsheet."""
