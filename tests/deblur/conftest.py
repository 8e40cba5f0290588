from tests.jobs.conftest import cli

__all__ = ["cli"]
