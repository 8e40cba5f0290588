"""Many files: finding them, planning their outputs, resuming, and spreading them over workers."""

from pathlib import Path

PIPE = Path("-")
"""Standard input or output."""
CLOSED_PIPE = "the program that was reading the output has closed the pipe"


class UsageError(ValueError):
    """The call as a whole cannot be right, so no file is touched. The message is one line."""


class ClusterError(RuntimeError):
    """The Dask scheduler cannot be reached or was lost. The message is one line."""
