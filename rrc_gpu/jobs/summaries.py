"""One line that says what was found in all of a file's frames."""

from collections import Counter

from ..noise.wording import figure
from ..operations.base import Report


class Summary:
    """Its memory does not grow with a film's length, since like frames are counted together."""

    def __init__(self) -> None:
        self._counts: Counter[tuple[float, str]] = Counter()
        self._lines: dict[tuple[float, str], str] = {}

    def add(self, report: Report) -> None:
        line = "unchanged" if report.untouched else report.summary
        sigma = float(figure(report.sigma))
        key = sigma, "" if sigma else line
        self._counts[key] += 1
        self._lines.setdefault(key, line)

    def __str__(self) -> str:
        count, lines = self._counts.total(), self._lines
        if len(lines) < 2:
            line = next(iter(lines.values()), "it holds no frames")
            return f"{count} frames: {line}" if count > 1 else line
        noisy = sorted(key for key in self._counts.elements() if key[0])
        parts = [f"{n} with {line}" for (_, line), n in self._counts.most_common() if line]
        if noisy:
            low, high = figure(noisy[0][0]), figure(noisy[-1][0])
            span = f"σ {low} to {high}, typically " * (low != high)
            parts.append(f"{len(noisy)} with " * bool(parts) + span + lines[noisy[len(noisy) // 2]])
        return f"{count} frames: {'; '.join(parts)}"
