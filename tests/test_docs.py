"""Runs the manual's `python` and `sh` examples, and checks its links."""

import os
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest
import tifffile
from PIL import Image

from rrc_gpu.cli import main
from rrc_gpu.io.reading import open_image
from tests.support import ROOT, add_noise, colour_photo, grey_photo, psnr, slow_except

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


OPTIONAL = "torch", "cupy", "bioio"


def python_of(page, library=None):
    """Its blocks that import this one of `OPTIONAL`, or none of them."""

    def needs(block):
        return next((name for name in OPTIONAL if f"import {name}\n" in block), None)

    return "\n".join(block for block in blocks(page, "python") if needs(block) == library)


WITH_EXAMPLES = [page for page in PAGES if blocks(page, "sh") or python_of(page)]


@pytest.mark.parametrize(
    "page", slow_except(WITH_EXAMPLES, ROOT / "docs" / "api.md"), ids=lambda page: page.stem
)
def test_examples_run(page, tmp_path):
    lay_out_examples(tmp_path)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    # The commands come first, since Python examples may read what they wrote.
    shell = "bash", "-euc", "\n".join(blocks(page, "sh"))
    for command in shell, (sys.executable, "-c", python_of(page)):
        subprocess.run(command, cwd=tmp_path, env=os.environ | {"PATH": path}, check=True)


@pytest.mark.slow
@pytest.mark.parametrize("library", ["torch", pytest.param("cupy", marks=pytest.mark.gpu)])
def test_the_pipeline_guide_runs(library, tmp_path):
    if not find_spec(library):
        pytest.skip(f"needs {library}")
    script = python_of(ROOT / "docs" / "guide-pipelines.md", library)
    assert "assert" in script
    (tmp_path / "guide.py").write_text(script)
    command = sys.executable, "-W", "error::UserWarning:__main__", "guide.py"
    subprocess.run(command, cwd=tmp_path, check=True)


@pytest.mark.slow
def test_the_bioio_recipe_gives_a_stack_that_is_restored(tmp_path, monkeypatch):
    czi = pytest.importorskip("pylibCZIrw.czi", reason="needs bioio-czi")
    monkeypatch.chdir(tmp_path)
    clean = np.broadcast_to(grey_photo() + 100, (2, 5, 64, 72))
    with czi.create_czi("specimen.czi") as file:
        for (c, z), plane in zip(
            np.ndindex(2, 5), add_noise(clean, 15).reshape(10, 64, 72), strict=True
        ):
            file.write(plane.astype("u2"), plane={"C": c, "Z": z, "T": 0})
        file.write_metadata(
            channel_names={0: "a", 1: "b"}, scale_x=1e-7, scale_y=1e-7, scale_z=3e-7
        )
    assert main(["denoise", "specimen.czi"]) == 1
    recipe = python_of(ROOT / "docs" / "guide-microscope.md", "bioio")
    subprocess.run([sys.executable, "-c", recipe], check=True)
    assert main(["denoise", "specimen-0.ome.tif", "--preset", "draft"]) == 0
    with open_image(Path("specimen-0.denoised.ome.tif")) as result:
        assert sorted(result.voxel_size.values()) == pytest.approx([0.1, 0.1, 0.3])
    assert psnr(clean, tifffile.imread("specimen-0.denoised.ome.tif")) > 32


def test_every_example_is_run():
    run = {("guide-pipelines", "torch"), ("guide-pipelines", "cupy"), ("guide-microscope", "bioio")}
    assert {
        (page.stem, name) for page in PAGES for name in OPTIONAL if python_of(page, name)
    } == run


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
