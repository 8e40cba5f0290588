"""Reproduces the paper's tables and ablations."""
