"""Simulates noise over the tuning pictures, and fits the estimator's networks to it."""
