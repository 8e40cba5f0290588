"""Runs the manual's `python` and `sh` examples, and checks its links."""

import os
import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest
from PIL import Image

from tests.support import ROOT, add_noise, colour_photo, grey_photo, slow_except

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MARKDOWN = sorted(
    [*ROOT.glob("*.md")]
    + [page for top in ("docs", "docker", "rrc_gpu") for page in (ROOT / top).rglob("*.md")]
)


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


WITH_EXAMPLES = [page for page in PAGES if blocks(page, "sh") or blocks(page, "python")]


@pytest.mark.parametrize(
    "page", slow_except(WITH_EXAMPLES, ROOT / "docs" / "api.md"), ids=lambda page: page.stem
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


def prose(page):
    return re.sub(r"(?ms)^ *```.*?^ *```", "", page.read_text("utf-8"))


def anchors(page):
    """As GitHub makes them from headings. It numbers those that repeat."""
    seen = []
    for heading in re.findall(r"(?m)^#+ (.+)", prose(page)):
        text = re.sub(r"\]\(.*?\)", "", heading)
        slug = re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-")
        yield f"{slug}-{seen.count(slug)}" if slug in seen else slug
        seen.append(slug)


def broken_links(page):
    for link in re.findall(r"\]\((?![a-z]+:)([^)\s]+)", prose(page)):
        name, _, anchor = unquote(link).partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            yield link


@pytest.mark.parametrize("page", MARKDOWN, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_somewhere(page):
    assert list(broken_links(page)) == []


def test_a_broken_link_would_be_noticed(tmp_path):
    (tmp_path / "other.md").write_text("# Use\n## The `--json` line\n## Use\n```sh\n# note\n```\n")
    good = ["other.md", "other.md#the---json-line", "other.md#use-1", "#top", "https://a.example"]
    bad = ["gone.md", "other.md#note", "other.md#use-2", "#use"]
    page = tmp_path / "page.md"
    page.write_text("# Top\n" + " ".join(f"[text]({link})" for link in good + bad))
    assert list(broken_links(page)) == bad


def test_ci_runs_the_readmes_first_commands():
    script = (ROOT / ".ci" / "run").read_text()
    commands = blocks(PAGES[0], "console")[0].splitlines()
    assert len(commands) == 2
    for command in commands:
        assert command.split(" -o ")[0] in script
