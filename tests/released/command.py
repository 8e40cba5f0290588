"""The command lines that wrote the stored folder, and a way to run them."""

import io
import json
import sys
import tempfile
from contextlib import chdir, redirect_stdout
from importlib.metadata import entry_points
from pathlib import Path
from unittest import mock

from tests.released.releases import RELEASES, known_to

# Each table holds what each release added.
JOBS = {
    "0ebdd0d": {
        "blind": ["denoise", "noisy"],
        "sigma": ["denoise", "noisy", "--sigma", "20"],
        "options": [
            *("denoise", "noisy", "--noise", "poisson", "--preset", "fast"),
            *("--strength", "0.8", "--method", "wnnm"),
        ],
        "stack": ["denoise", "stacks"],
        "deblock": ["deblock", "jpegs"],
        "quality": ["deblock", "jpegs", "--quality", "20", "--preset", "fast"],
    },
    "f3bcc89": {
        "joint": [
            *("denoise", "stacks", "--stack", "joint", "--preset", "draft"),
            *("--despike", "--dtype", "float32"),
        ],
        "frames": ["denoise", "stacks", "--stack", "frames", "--sigma", "20"],
        "model": ["denoise", "stacks", "--noise", "noise.json"],
    },
    "a976fb7": {
        "grain": ["denoise", "noisy", "--grain", "0.2", "--noise", "rician", "--preset", "draft"],
        "deblur": ["deblur", "stacks", "--psf", "1.2", "--preset", "draft"],
    },
}
"""Commands that write a folder of their own name, and can resume."""

QUERIES = {
    "0ebdd0d": {"compare": ["compare", "noisy/grey.png", "blind/grey.png"]},
    "f3bcc89": {
        "estimate": ["estimate", "noisy/rgb.png", "jpegs/grey.jpg", "stacks/frames.tif"],
        "estimate-stored": ["estimate", "stacks/frames.tif", "-o", "noise.json", "--overwrite"],
    },
}
"""The other commands that print `--json` lines."""

# These say what a report or a back end is. All else describes the machine.
_REPORT_LABELS = ("format", "version", "name", "status")


def call_script(*arguments):
    """Call the installed `rrc-gpu` in this process, since a new one costs more than these jobs."""
    (script,) = entry_points(group="console_scripts", name="rrc-gpu")
    with mock.patch.object(sys, "argv", ["rrc-gpu", *arguments]):
        return script.load()()


def run(folder, *arguments):
    with chdir(folder), redirect_stdout(io.StringIO()) as output:
        assert call_script(*arguments) == 0
    return output.getvalue()


def json_lines(folder, *arguments):
    return [json.loads(line) for line in run(folder, *arguments, "--json").splitlines()]


def run_job(folder, name, *flags):
    return json_lines(folder, *known_to(RELEASES[-1], JOBS)[name], "-o", name, *flags)


def doctor_report():
    """What `doctor --report` writes, with the keys and types but not the machine's values."""
    with tempfile.TemporaryDirectory() as folder:
        run(folder, "doctor", "--report", "report.json")
        return _blanked(json.loads(Path(folder, "report.json").read_text()))


def _blanked(value):
    if isinstance(value, dict):
        return {k: each if k in _REPORT_LABELS else _blanked(each) for k, each in value.items()}
    return list(map(_blanked, value)) if isinstance(value, list) else type(value)()
