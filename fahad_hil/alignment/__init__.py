"""From raw captures to observations."""
