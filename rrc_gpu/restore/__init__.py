"""Only stored pickles name this package. See `noise`."""
