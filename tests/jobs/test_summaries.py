import pytest

from rrc_gpu.jobs.summaries import Summary
from rrc_gpu.operations.base import Report


@pytest.mark.parametrize(
    ("sigmas", "line"),
    [
        ([], "it holds no frames"),
        ([5], "white noise, σ 5"),
        ([5, 5, 5], "3 frames: white noise, σ 5"),
        ([9, 2, 5], "3 frames: σ 2 to 9, typically white noise, σ 5"),
        ([0, 0], "2 frames: no noise"),
        ([0, 7, 7], "3 frames: 1 with no noise; 2 with white noise, σ 7"),
    ],
)
def test_a_summary_describes_every_frame(sigmas, line):
    summary = Summary()
    for sigma in sigmas:
        said = f"white noise, σ {sigma}" if sigma else "no noise"
        summary.add(Report(None, said, sigma=sigma))
    assert str(summary) == line
