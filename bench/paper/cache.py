"""Keeps each image's scores as soon as they are known, so that a stopped run resumes."""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path

import numpy as np

FORMAT_VERSION = 1
Scores = tuple[float, float]
"""PSNR and SSIM."""


class Cache:
    """One JSON object per line. A line that a crash cut short is measured again."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._scores: dict[str, Scores] = {}
        text = path.read_text(errors="replace") if path.exists() else ""
        self._line_is_open = bool(text) and not text.endswith("\n")
        for line in text.splitlines():
            try:
                record = json.loads(line)
                if record["version"] == FORMAT_VERSION:
                    self._scores[record["key"]] = record["psnr"], record["ssim"]
            except (ValueError, KeyError, TypeError):
                if not line.startswith('{"version"'[: len(line)]):
                    raise SystemExit(f"{path}: not a cache of this command") from None

    def scores(
        self, label: str, image: np.ndarray, constants: object, measure: Callable[[], Scores]
    ) -> Scores:
        """Stored scores count only for the same pixels and the same constants."""
        settings = repr((label, image.shape, constants)).encode()
        key = hashlib.sha256(settings + image.tobytes()).hexdigest()[:32]
        if key not in self._scores:
            psnr, ssim = self._scores[key] = measure()
            record = {
                "version": FORMAT_VERSION,
                "key": key,
                "run": label,
                "psnr": psnr,
                "ssim": ssim,
            }
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("a") as file:
                file.write("\n" * self._line_is_open + json.dumps(record) + "\n")
            self._line_is_open = False
        return self._scores[key]
