"""Derives every constant and weight that the package ships."""
