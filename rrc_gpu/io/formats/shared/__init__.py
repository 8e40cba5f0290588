"""Parts that several formats have in common."""
