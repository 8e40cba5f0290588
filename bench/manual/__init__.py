"""Makes the manual's inputs and pictures."""
