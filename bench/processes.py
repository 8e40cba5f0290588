"""Other Python environments, and processes on one thread."""

import os
import subprocess
from collections.abc import Sequence
from pathlib import Path

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def run_python(python: str | Path, *arguments: str | Path) -> str:
    """What it prints. -I keeps this checkout off its path."""
    command = [python, "-I", *arguments]
    try:
        result = subprocess.run(
            command, env=os.environ | ONE_THREAD, capture_output=True, text=True
        )
    except OSError as error:
        raise SystemExit(f"{python}: {error.strerror}") from None
    if result.returncode:
        cause = result.stderr.strip().rpartition("\n")[2]
        raise SystemExit(f"{python}: {cause or f'exit status {result.returncode}'}")
    return result.stdout


def environment(folder: Path, requirements: Sequence[str], base_python: str) -> Path:
    """The Python of a virtual environment, which is made unless it has these requirements."""
    python, record = folder / "bin" / "python", folder / "requirements.txt"
    wanted = "\n".join(requirements)
    if not (record.exists() and record.read_text() == wanted):
        run_python(base_python, "-m", "venv", folder)
        run_python(python, "-m", "pip", "install", *requirements)
        record.write_text(wanted)
    return python
