"""What is sent to whoever restores a file, and what comes back."""

import secrets
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

LINE_FORMAT = 1
_UNRECORDED = (("dtype", None), ("despike", False))  # records without them mean these values


@dataclass(frozen=True)
class Job:
    """What all the files of one run share."""

    command: str
    options: dict[str, Any]
    """The keywords of `denoise` or `deblock` that decide the result."""
    backend: str = "auto"
    workers: int | None = None
    max_pixels: int | None = None
    overwrite: bool = False
    resume: bool = False
    record_files: bool = True
    """Whether records are files of their own, or only attributes of the outputs."""
    run: str = field(default_factory=lambda: secrets.token_hex(8))

    @property
    def settings(self) -> dict[str, Any]:
        """What a record holds. A stored noise model counts by its content."""
        settings = {"command": self.command}
        for name, value in self.options.items():
            if (name, value) not in _UNRECORDED:
                settings[name] = f"sha256:{value.sha256}" if hasattr(value, "sha256") else value
        return settings


class Task(NamedTuple):
    input: Path
    output: Path
    needs_suffix: bool = False
    """Whether `output` still lacks its extension, which then depends on what the input holds."""

    def output_with(self, suffix: str) -> Path:
        return self.output.with_name(self.output.name + suffix)


@dataclass
class Outcome:
    task: Task
    status: Literal["done", "skipped", "failed"] = "failed"
    output_name: str | None = None
    found: list[dict[str, Any] | None] = field(default_factory=list)
    """The noise or the compression of each frame."""
    summary: str = ""
    backend: str | None = None
    seconds: float = 0.0
    error: str | None = None
    warnings: list[str] = field(default_factory=list)
    backend_warnings: list[str] = field(default_factory=list)
    """These concern the worker and not the file, so they are worth showing only once."""

    @property
    def output(self) -> Path | None:
        return self.task.output.with_name(self.output_name) if self.output_name else None

    def as_line(self, command: str) -> dict[str, Any]:
        """The `--json` line. Keys may be added; any other change needs a new `LINE_FORMAT`."""
        first = self.found[0] if self.found else None
        return {
            "format": LINE_FORMAT,
            "command": command,
            "input": str(self.task.input),
            "output": None if self.status == "failed" else str(self.output),
            "status": self.status,
            "noise": first if command == "denoise" else None,
            "compression": first if command == "deblock" else None,
            "per_frame": self.found if len(self.found) > 1 else None,
            "backend": self.backend,
            "seconds": round(self.seconds, 3),
            "warnings": self.backend_warnings + self.warnings,
            "error": self.error,
        }
