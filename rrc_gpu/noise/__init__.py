"""What the noise is, as plain data, and how to measure it. Nothing here restores."""
