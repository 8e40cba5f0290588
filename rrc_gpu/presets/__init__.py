"""Recipes as frozen data."""
