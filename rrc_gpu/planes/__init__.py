"""Arithmetic on (C, H, W) planes of any array module, shared by measuring and restoring."""
