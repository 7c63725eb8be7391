"""Real instruments, one file each. Client libraries are imported only when a device opens."""
