"""Denoising: `plan` takes every decision, and `run` carries them out on any back end."""
