"""Many files: finding them, planning their outputs, resuming, and spreading them over workers."""

from pathlib import Path

PIPE = Path("-")
"""Standard input or output."""
CLOSED_PIPE = "the program that was reading the output has closed the pipe"


class UsageError(ValueError):
    """The call as a whole cannot be right, so no file is touched. The message is one line."""


class ClusterError(RuntimeError):
    """The Dask scheduler cannot be reached or was lost. The message is one line."""


def package_version() -> str:
    import tomllib  # both are slow to import, and --help needs neither
    from importlib import metadata

    try:
        return metadata.version("rrc-gpu")
    except metadata.PackageNotFoundError:  # a checkout that was never installed
        project = Path(__file__).parents[2] / "pyproject.toml"
        return tomllib.loads(project.read_text("utf-8"))["project"]["version"]
