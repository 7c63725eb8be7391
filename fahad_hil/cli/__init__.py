"""The fahad-hil command. Each command imports what it needs only when it runs, so help is instant."""

from fahad_hil.cli.app import main

__all__ = ["main"]
