"""Runs the command in this process, and prints the wall seconds of each of its steps as JSON.

python -I timeline.py WORD ...

It is run as a script, so that the start-up counts. A step's time leaves out the steps within it.
"""

import json
import sys
import time
from collections import defaultdict
from importlib import import_module
from typing import Any

_STARTED = time.perf_counter()
_STEPS = {
    "jobs.restoring:FileWork.run": "reading",
    "jobs.restoring:FileWork.write": "writing",
    "operations.denoising:Denoise.measure": "measuring",
    "operations.denoising:Denoise.restore": "transforms",
    "denoising.run:_last_estimate": "passes",
}
_seconds: defaultdict[str, float] = defaultdict(float)
_within = ["start-up"]
_marks = [_STARTED]


def _charge() -> None:
    _marks.append(time.perf_counter())
    _seconds[_within[-1]] += _marks[-1] - _marks.pop(0)


def _time(place: str, step: str) -> None:
    module, _, path = place.partition(":")
    *owners, name = path.split(".")
    owner: Any = import_module(f"rrc_gpu.{module}")
    owner = getattr(owner, owners[0]) if owners else owner
    plainly = getattr(owner, name)

    def timed(*arguments: Any) -> Any:
        _charge()
        _within.append(step)
        try:
            return plainly(*arguments)
        finally:
            _charge()
            _within.pop()

    setattr(owner, name, timed)


def main() -> None:
    from rrc_gpu import cli
    from rrc_gpu.cli import hints

    def instrument(_: object) -> None:  # by now the command has begun to read, as it does alone
        for place, step in _STEPS.items():
            _time(place, step)

    vars(hints).update(check_forgotten_output=instrument)
    cli.main(sys.argv[1:])
    _charge()
    print(json.dumps(_seconds))


if __name__ == "__main__":
    main()
