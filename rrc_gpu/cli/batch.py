"""What the commands that restore share: the flags for files and jobs, and the reporting."""

import argparse
import os
import re
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import TYPE_CHECKING, Any

from ..jobs import CLOSED_PIPE, PIPE, UsageError
from . import hints, messages, options

if TYPE_CHECKING:
    from ..jobs.tasks import Job, Outcome

HintMaker = Callable[["Outcome"], str | None]


def _shard(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text)
    if not match or int(match[1]) >= int(match[2]):
        raise argparse.ArgumentTypeError(
            f"must be I/N with I from 0 to N-1, as in 0/4, not {text!r}"
        )
    return int(match[1]), int(match[2])


def _address(text: str) -> str:
    if text != "local" and not re.fullmatch(r"(\w+://)?[^/\s]+:\d{1,5}/?", text):
        raise argparse.ArgumentTypeError(f"must be local or as in tcp://HOST:8786, not {text!r}")
    return text.rstrip("/")


def _format(text: str) -> str:
    from ..io.formats import WRITTEN_SUFFIXES

    suffix = "." + text.lower().removeprefix(".")
    if suffix != ".same" and suffix not in (*WRITTEN_SUFFIXES, ".ome.tif", ".ome.tiff"):
        known = " ".join(each[1:] for each in WRITTEN_SUFFIXES)
        raise argparse.ArgumentTypeError(f"must be same, or one of {known}, not {text!r}")
    return "same" if suffix == ".same" else suffix


def add_files(parser: argparse.ArgumentParser, tag: str, stacks: bool = True) -> None:
    options.add_inputs(parser)
    parser.add_argument(
        "-o",
        "--output",
        type=options.output,
        help="a file, whose extension picks the format, a folder that mirrors the inputs, or - for "
        f"standard output (default: NAME.{tag}.EXT beside the input, in a lossless format)",
    )
    parser.add_argument(
        "--format",
        type=_format,
        metavar="EXT",
        help="the outputs' format, unless -o names a file. 'same' keeps each input's own, and "
        "copies a file that needs nothing",
    )
    parser.add_argument(
        "--jpeg-quality",
        type=options.quality,
        metavar="Q",
        help="1 to 100, for JPEG outputs (default: 95). It also makes WebP outputs lossy",
    )
    parser.set_defaults(sequence=False)
    if stacks:
        parser.add_argument(
            "--sequence",
            action="store_true",
            help="take a folder's numbered files as one stack; -o may then name one file",
        )
    parser.add_argument(
        "--removed",
        type=options.output,
        metavar="PATH",
        help="also write the input minus the result, as floats, to this file or folder",
    )


def add_job(parser: argparse.ArgumentParser) -> None:
    options.add_backend(parser)
    options.add_max_pixels(parser)
    for flag, purpose in {
        "--overwrite": "replace outputs that exist",
        "--resume": "skip outputs that are complete and made from the same input and settings",
        "--json": "print one JSON line per file on standard output",
    }.items():
        parser.add_argument(flag, action="store_true", help=purpose)
    options.add_quiet(parser)
    parser.add_argument(
        "--scheduler",
        type=_address,
        metavar="ADDRESS",
        help="spread the files over a Dask cluster; 'local' starts one worker per GPU",
    )
    parser.add_argument(
        "--shard", type=_shard, metavar="I/N", help="do only part I of N, counted from 0"
    )


def _writes_to_stdout(arguments: argparse.Namespace) -> bool:
    """Also refuses what a pipe cannot do."""
    from_stdin = PIPE in arguments.inputs
    to_stdout = arguments.output == str(PIPE) or (from_stdin and arguments.output is None)
    for flag in ("resume", "scheduler", "shard"):
        if (from_stdin or to_stdout) and getattr(arguments, flag):
            raise UsageError(f"--{flag} needs files, and cannot go with -")
    if to_stdout and os.isatty(1):
        raise UsageError("standard output is a terminal: pipe it on, or name a file with -o")
    options.check_stdin(arguments.inputs)
    return to_stdout


def _output_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    named = (arguments.format or arguments.output or "").lower()
    may_be_lossy = named.endswith(("same", ".jpg", ".jpeg", ".jpe", ".jfif", ".webp"))
    if arguments.jpeg_quality and not may_be_lossy:
        raise UsageError("--jpeg-quality needs JPEG or WebP outputs: add --format jpg, or same")
    same = "same" if arguments.format == "same" else None
    return {"format": same, "jpeg_quality": arguments.jpeg_quality}


def run(
    arguments: argparse.Namespace, settings: dict[str, Any], hint_makers: Sequence[HintMaker] = ()
) -> int:
    if len(arguments.inputs) == 1 and not (arguments.resume or arguments.scheduler):
        from ..jobs.ahead import read_ahead

        read_ahead(arguments.inputs[0], arguments.max_pixels)
    from ..jobs.inputs import are_many
    from ..jobs.outputs import Shard, plan_tasks
    from ..jobs.running import run_tasks
    from ..jobs.tasks import Job, Outcome, Task
    from .progress import JobProgress

    hints.check_forgotten_output(arguments)
    to_stdout = _writes_to_stdout(arguments)
    many = are_many(arguments.inputs)
    suffix = "" if arguments.format in (None, "same") else arguments.format
    job = Job(
        arguments.command,
        settings | _output_settings(arguments),
        piped_suffix=suffix,
        backend=arguments.backend,
        workers=arguments.workers,
        max_pixels=arguments.max_pixels,
        overwrite=arguments.overwrite,
        resume=arguments.resume,
        record_files=many or arguments.resume or arguments.scheduler is not None,
        lists_frames=arguments.json,
    )
    shard = arguments.shard and Shard(*arguments.shard)
    tasks, inputs = plan_tasks(
        arguments.inputs,
        arguments.output,
        job,
        shard,
        arguments.removed,
        suffix,
        arguments.sequence,
    )
    say = messages.note if to_stdout else messages.say
    report = _Report(job, say if arguments.json else None, arguments.quiet, list(hint_makers))
    # A pipe has no known length, and the program that fills it may be drawing a bar of its own.
    has_bar = sys.stderr.isatty() and not arguments.quiet and PIPE not in arguments.inputs
    for warning in inputs.warnings():
        messages.warn(warning)
    for problem in inputs.problems:
        folder = options.path(problem.path)
        report.add(Outcome(Task(folder, folder), error=problem.cause))
    with (
        messages.noting_compilation(arguments.quiet),
        closing(JobProgress(tasks, has_bar)) as progress,
        closing(
            run_tasks(tasks, job, arguments.scheduler, progress.advance, messages.warn)
        ) as outcomes,
    ):
        for outcome in outcomes:
            progress.finish(outcome)
            # A log has no bar, so its lines say how far the job is.
            in_log = len(tasks) > 1 and not sys.stderr.isatty()
            for each in outcome.by_file():
                report.add(each, f"[{progress.status()}] " if in_log else "")
            if outcome.error == CLOSED_PIPE:
                return 141  # as if by SIGPIPE
    left = inputs.left()
    if many and not arguments.quiet:
        counts = (f"{report.counts[status]} {status}" for status in ("done", "skipped", "failed"))
        messages.note(f"{', '.join(counts)} in {progress.elapsed()}{left and f'; {left}'}")
    elif left:
        messages.warn(left)
    return 1 if report.counts["failed"] else 0


class _Report:
    def __init__(
        self,
        job: "Job",
        say_json: Callable[[str], None] | None,
        quiet: bool,
        hints: list[HintMaker],
    ) -> None:
        self.job, self.say_json, self.quiet, self._unused_hints = job, say_json, quiet, hints
        self.counts: Counter[str] = Counter()
        self._shown: set[str] = set()

    def add(self, outcome: "Outcome", prefix: str = "") -> None:
        self.counts[outcome.status] += 1
        name = outcome.task.input
        if self.say_json:
            self.say_json(outcome.as_line(self.job))
        for warning in set(outcome.backend_warnings) - self._shown:
            self._shown.add(warning)
            messages.warn(warning)
        for warning in outcome.warnings:
            messages.warn(f"{name}: {warning}")
        if outcome.status == "failed":
            messages.error(f"{name}: {outcome.error}")
        elif not self.quiet:
            messages.note(f"{prefix}{name} -> {outcome.output}: {outcome.summary}")
            for hint_for in list(self._unused_hints):
                if hint := hint_for(outcome):
                    self._unused_hints.remove(hint_for)
                    messages.note(f"rrc-gpu: hint: {hint}")
