"""Scans that people took themselves: a folder of traces, with their positions in a table or in their names."""
