"""The command lines that wrote the stored folder, and a way to run them."""

import json
import subprocess
import sys

JOBS = {
    "blind": ["denoise", "noisy"],
    "sigma": ["denoise", "noisy", "--sigma", "20"],
    "options": [
        *("denoise", "noisy", "--noise", "poisson", "--preset", "fast"),
        *("--strength", "0.8", "--method", "wnnm"),
    ],
    "stack": ["denoise", "stacks"],
    "deblock": ["deblock", "jpegs"],
    "quality": ["deblock", "jpegs", "--quality", "20", "--preset", "fast"],
}
COMPARE = ["compare", "noisy/grey.png", "blind/grey.png"]


def json_lines(folder, *arguments):
    command = [sys.executable, "-m", "rrc_gpu", *arguments, "--json"]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


def run_job(folder, name, *flags):
    return json_lines(folder, *JOBS[name], "-o", name, *flags)
