"""What is sent to whoever restores a file, and what comes back."""

import json
import os
import sys
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple

from ..api.files import FileRestorer
from ..backends import select_backend
from ..backends.driver import Progress
from ..engine.running import Running
from ..engine.self_check import checks_for
from ..frozen import frozen
from ..io.source import ImageFile
from ..io.writing import own_suffix
from ..operations import operation_for
from ..operations.base import FileFacts, Operation

LINE_FORMAT = 1
# Records without these settings mean these values.
_UNRECORDED = (
    ("dtype", None),
    ("despike", False),
    ("grain", 0),
    ("rgb", None),
    ("voxel_size", None),
    ("chroma", 1),
    ("format", None),
    ("jpeg_quality", None),
)


@frozen
class Job:
    """What all the files of one run share."""

    command: str
    options: dict[str, Any]
    """What decides the result: the function's keywords, `--stack`, and the output's format."""
    backend: str = "auto"
    workers: int | None = None
    max_pixels: int | None = None
    overwrite: bool = False
    resume: bool = False
    record_files: bool = True
    """Whether records are files of their own, or only attributes of the outputs."""
    lists_frames: bool = False
    """Whether outcomes say what was found in every frame, which takes memory for each."""
    series: str | None = None
    """A digest of all the files that one is restored with."""
    facts: FileFacts | None = None
    """Those of a store's image, for the steps that restore it."""
    piped_suffix: str = ""
    """That of the format which `--format` names for standard output."""
    is_removed_part: bool = False
    """Whether the output is the input minus the result."""
    run: str = field(default_factory=lambda: os.urandom(8).hex())

    @property
    def settings(self) -> dict[str, Any]:
        """What a record holds. A stored noise model or blur counts by its content."""
        settings = {"command": self.command}
        for name, value in self.options.items():
            if (name, value) not in _UNRECORDED:
                settings[name] = f"sha256:{value.sha256}" if hasattr(value, "sha256") else value
        settings |= {"part": "removed"} if self.is_removed_part else {}
        return settings | ({"series": self.series} if self.series else {})

    @property
    def stated(self) -> dict[str, Any]:
        """The options that a result's history names."""
        return {k: v for k, v in self.options.items() if (k, v) != ("chroma", 1)}

    @cached_property
    def operation(self) -> Operation:
        operation = operation_for(self.command, self.options)
        return operation.for_file(self.facts) if self.facts else operation

    @property
    def sigma(self) -> float | list[float] | None:
        return self.options.get("sigma")

    def running(self, progress: Progress | None) -> Running:
        return Running(self.backend, self.workers, progress, self.options.get("dtype"))

    def restorer(self, image: ImageFile) -> FileRestorer:
        insists = self.options.get("stack") == "joint"
        return FileRestorer(image, self.operation, self.sigma, insists, self.keeps_format)

    @property
    def keeps_format(self) -> bool:
        return self.options.get("format") == "same"

    def suffix_for(self, written: ImageFile) -> str:
        """The output's extension, where the command line does not spell it out."""
        return (self.keeps_format and own_suffix(written)) or written.lossless_suffix

    def backend_name(self, joined: bool) -> str:
        """Settled before the work, so that `auto` passes over a faulty GPU."""
        checks = checks_for(self.operation, self.sigma is None, joined)
        return select_backend(self.backend, self.workers, checks).name

    @property
    def side_inputs(self) -> list[Path]:
        """The files that a kernel or a noise model was read from."""
        return [
            Path(path) for value in self.options.values() for path in getattr(value, "paths", ())
        ]

    def for_removed(self) -> "Job":
        options = self.options | {"dtype": "float32", "format": None, "jpeg_quality": None}
        return replace(self, options=options, is_removed_part=True)

    def without(self, name: str) -> "Job":
        return replace(self, options={k: v for k, v in self.options.items() if k != name})

    def accepts(self, recorded: dict[str, Any]) -> bool:
        """A stack with no `stack` on record went frame by frame, which was the default then."""
        if "stack" not in recorded and self.options.get("stack") != "joint":
            return recorded == self.without("stack").settings
        return recorded == self.settings


class Task(NamedTuple):
    input: Path
    output: Path
    needs_suffix: bool = False
    """Whether `output` still lacks its extension, which then depends on what the input holds."""
    others: tuple["Task", ...] = ()
    """The further files of its series."""
    slices: tuple[Path, ...] = ()
    """The files of a series, all of which go into the one output."""
    removed: "Task | None" = None
    """Where the input minus the result goes."""

    def files(self) -> list["Task"]:
        return [self._replace(others=()), *self.others]

    def absolute(self) -> "Task":
        """For a worker, which has a current folder of its own."""
        others = tuple(each.absolute() for each in self.others)
        return Task(
            self.input.absolute(),
            self.output.absolute(),
            self.needs_suffix,
            others,
            tuple(path.absolute() for path in self.slices),
            self.removed and self.removed.absolute(),
        )

    def output_with(self, suffix: str) -> Path:
        return self.output.with_name(self.output.name + suffix)


@dataclass
class Outcome:
    task: Task
    status: Literal["done", "skipped", "failed"] = "failed"
    output_name: str | None = None
    found: dict[str, Any] | None = None
    """The noise or the compression of the first frame."""
    per_frame: list[str] = field(default_factory=list)
    """That of each frame as JSON, which is several times smaller."""
    jpeg_quality: int | None = None
    """That of an input which is an 8-bit JPEG."""
    may_be_magnitudes: bool = False
    """Whether the input may be magnitude MRI."""
    summary: str = ""
    backend: str | None = None
    seconds: float = 0.0
    error: str | None = None
    warnings: list[str] = field(default_factory=list)
    backend_warnings: list[str] = field(default_factory=list)
    """These concern the worker and not the file, so they are worth showing only once."""
    others: list["Outcome"] = field(default_factory=list)

    def by_file(self) -> list["Outcome"]:
        """A series that failed as a whole has no outcomes of its own."""
        outcomes = [self, *(self.others or [self] * len(self.task.others))]
        return [replace(o, task=t) for o, t in zip(outcomes, self.task.files(), strict=True)]

    @property
    def output(self) -> Path | None:
        return self.task.output.with_name(self.output_name) if self.output_name else None

    def list_frame(self, found: dict[str, Any] | None) -> None:
        self.per_frame.append(sys.intern(json.dumps(found)))  # neighbours often share a model

    def as_line(self, job: Job) -> str:
        """The `--json` line. Keys may be added; any other change needs a new `LINE_FORMAT`."""
        line = {
            "format": LINE_FORMAT,
            "command": job.command,
            "input": str(self.task.input),
            "output": None if self.status == "failed" else str(self.output),
            "status": self.status,
            "noise": None,
            "compression": None,
            **job.operation.line_keys(self.found),
            "per_frame": None,
            "backend": self.backend,
            "seconds": round(self.seconds, 3),
            "warnings": self.backend_warnings + self.warnings,
            "error": self.error,
        }
        frames = f"[{', '.join(self.per_frame)}]" if len(self.per_frame) > 1 else "null"
        # Quotes within a text are escaped, so only the key itself can match.
        return json.dumps(line).replace('"per_frame": null', f'"per_frame": {frames}', 1)
