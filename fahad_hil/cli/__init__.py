"""The fahad-hil command."""
