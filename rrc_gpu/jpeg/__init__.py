"""JPEG deblocking: the loops, colour, and the search for a compression in decoded pixels."""
