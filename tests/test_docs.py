"""Runs the manual's `python` and `sh` examples, and checks its links."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from tests.support import ROOT, add_noise, colour_photo, grey_photo

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def lay_out_examples(folder):
    clean = grey_photo(96, 96)
    noisy = add_noise(clean, 25).round().clip(0, 255)
    Image.fromarray(clean.astype(np.uint8)).save(folder / "clean.png")
    (folder / "photos").mkdir()
    for place in folder, folder / "photos":
        Image.fromarray(noisy.astype(np.uint8)).save(place / "noisy.png")
        Image.fromarray(colour_photo(96, 96).astype(np.uint8)).save(place / "photo.jpg", quality=20)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "sh") or blocks(p, "python")], ids=lambda p: p.stem
)
def test_examples_run(page, tmp_path):
    lay_out_examples(tmp_path)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    # The commands come first, since Python examples may read what they wrote.
    for language, program in ("sh", ["bash", "-euc"]), ("python", [sys.executable, "-c"]):
        script = "\n".join(blocks(page, language))
        subprocess.run(
            [*program, script], cwd=tmp_path, env=os.environ | {"PATH": path}, check=True
        )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)[^)]*\)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_ci_runs_the_readmes_first_commands():
    script = (ROOT / ".ci" / "run").read_text()
    commands = blocks(PAGES[0], "console")[0].splitlines()
    assert len(commands) == 2
    for command in commands:
        assert command.split(" -o ")[0] in script
