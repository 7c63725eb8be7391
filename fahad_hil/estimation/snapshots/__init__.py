"""The likelihood of snapshots at one frequency, and the findings that only they can have."""
