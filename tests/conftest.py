import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_folder():
    """The third-party research sets, which are not part of the repository."""
    folder = os.environ.get("RRC_GPU_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set RRC_GPU_DATA to the folder of the research image sets")
    return Path(folder)
