"""Measures of quality, the analyses of the paper, and the page that shows them."""
