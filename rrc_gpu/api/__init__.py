"""The boundary: arguments are checked, and axes and dtypes settled, once."""
