"""The simulated world, and the mock devices and emulators that wrap it."""
