"""Decides what the axes of a file or a store are: the stack, the channels, and the rest."""
