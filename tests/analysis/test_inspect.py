import base64
import io
import json
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest
import tifffile
from PIL import Image

import rrc_gpu
from rrc_gpu.analysis import inspection
from rrc_gpu.cli import main
from tests.analysis.support import skimage_scores
from tests.support import add_noise, colour_photo, grey_photo

CLEAN = grey_photo(40, 48).astype(np.uint8)
NOISY = np.clip(add_noise(CLEAN, 20), 0, 255).astype(np.uint8)
QUICK = ("--preset", "fast", "--workers", "1")
pytestmark = pytest.mark.filterwarnings("error")


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.elements = []
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.elements.append({"tag": tag, "text": "", **dict(attributes)})

    def handle_data(self, data):
        if self.elements:
            self.elements[-1]["text"] += data

    def find(self, key, value):
        return next(element for element in self.elements if element.get(key) == value)

    def pixels(self, description):
        content = base64.b64decode(self.find("alt", description)["src"].partition(",")[2])
        return np.asarray(Image.open(io.BytesIO(content)))

    @property
    def figures(self):
        return json.loads(self.find("id", "figures")["text"], parse_constant=pytest.fail)

    @property
    def plots(self):
        return [element["alt"] for element in self.elements if element.get("class") == "plot"]


def save(path, pixels):
    if path.suffix == ".png":
        Image.fromarray(pixels).save(path)
    else:
        tifffile.imwrite(path, pixels)
    return str(path)


def report(folder, pixels, *flags, name="noisy.tif"):
    output = folder / "report.html"
    assert main(["inspect", save(folder / name, pixels), "-o", str(output), *QUICK, *flags]) == 0
    return Page(output.read_text("utf-8"))


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    """A report with a reference, whose files' names are markup. Gives its path and its page."""
    folder = tmp_path_factory.mktemp("full")
    reference = save(folder / "<!--<script>$name'.png", CLEAN)
    page = report(folder, NOISY, "--sigma", "20", "--reference", reference, name='<b>&"x".png')
    return folder / "report.html", page


def test_the_pictures_and_figures_are_the_products(full):
    page, restored = full[1], rrc_gpu.denoise(NOISY, 20, preset="fast")
    for name, pixels in (("input", NOISY), ("restored", restored), ("reference", CLEAN)):
        np.testing.assert_array_equal(page.pixels(f"The {name} image"), pixels)
    removed = NOISY.astype(float) - restored
    assert np.corrcoef(page.pixels("The removed noise").ravel(), removed.ravel())[0, 1] > 0.99
    scores = page.figures["psnr"]["restored"], page.figures["ssim"]["restored"]
    assert scores == pytest.approx(skimage_scores(CLEAN, restored, 255))
    analyses = page.figures["analyses"]
    assert analyses["psnr_by_pass"]["rrc"][-1] == pytest.approx(scores[0], abs=0.1)
    assert set(analyses["spectra"]) == {"input", "reference", "rrc", "wnnm", "nnm", "psi"}
    assert [fit["name"] for fit in analyses["fits"]] == ["Gaussian", "Laplacian", "Hyper-Laplacian"]
    assert page.plots[2:] == ["Its singular values", "The rank residual", "PSNR per pass"]


def test_file_names_stay_text(full):
    page = full[1]
    assert page.find("tag", "h1")["text"].strip() == page.figures["input"] == '<b>&"x".png'
    assert page.find("tag", "title")["text"].startswith('<b>&"x".png')
    assert page.figures["reference"] == "<!--<script>$name'.png"
    tags = [element["tag"] for element in page.elements]
    assert (tags.count("b"), tags.count("script")) == (0, 2)


def test_the_page_is_versioned_and_needs_nothing_else(full):
    path, page = full
    assert page.find("name", "rrc-gpu-format")["content"] == str(page.figures["version"]) == "1"
    links = [element[key] for element in page.elements for key in ("src", "href") if key in element]
    assert len(links) > 10
    assert all(link.startswith("data:") for link in links)
    assert not re.search(r"url\(|@import|" + re.escape(str(path.parent)), path.read_text("utf-8"))


def in_browser(path, profile):
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-background-networking",
        "--disable-component-update",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--force-device-scale-factor=2",
        f"--user-data-dir={profile}",
        *["--no-sandbox"] * (os.geteuid() == 0),  # it refuses to start as root otherwise
    ]
    command = ["chromium", *flags, "--dump-dom", path.as_uri()]
    return Page(
        subprocess.run(command, capture_output=True, timeout=120, check=True).stdout.decode()
    )


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
@pytest.mark.slow
def test_a_browser_runs_the_slider_at_one_screen_pixel_per_pixel(full, tmp_path):
    page = in_browser(full[0], tmp_path)
    assert page.find("class", "restored-layer")["style"] == "width: 24px;"
    assert page.find("class", "layers")["style"] == "--cut: 12px;"
    assert page.find("tag", "h1")["text"].strip() == '<b>&"x".png'


def test_blind_colour_without_a_reference(tmp_path):
    noisy = np.clip(add_noise(colour_photo(), 15), 0, 255).astype(np.uint8)
    page = report(tmp_path, noisy, name="line\nbreak\udcff.png")
    restored = rrc_gpu.denoise(noisy, channel_axis=-1, preset="fast")
    np.testing.assert_array_equal(page.pixels("The restored image"), restored)
    assert page.find("class", "model")["text"] == str(
        rrc_gpu.estimate_noise(noisy, channel_axis=-1)
    )
    assert page.figures["analyses"]["sigma"] == pytest.approx(15 / 3**0.5, rel=0.15)
    assert page.figures["input"] == r"line\nbreak\udcff.png"
    assert page.plots == ["By brightness", "By frequency", "Its singular values"]


@pytest.mark.slow
def test_a_chosen_place_in_a_deep_stack_too_large_to_show(tmp_path, monkeypatch):
    monkeypatch.setattr(inspection, "_SHOWN", (30, 32))
    monkeypatch.setattr(inspection, "_ANALYSED", (24, 24))
    stack = np.stack([NOISY[::-1], NOISY] + [NOISY[::-1]] * 3) * np.uint16(16)
    page = report(tmp_path, stack, "--frame", "2", "--at", "40,10", "--sigma", "320")
    assert page.figures["shown"] == {"top": 0, "left": 16, "height": 30, "width": 32}
    shown = page.pixels("The input image")
    assert np.corrcoef(shown.ravel(), NOISY[:30, 16:].ravel())[0, 1] > 0.95
    assert np.ptp(shown) > 200
    assert np.abs(np.subtract(page.figures["analyses"]["corners"][0], (7, 37))).max() <= 1
    assert page.pixels("The whole image").shape[1] == 280


@pytest.mark.parametrize(
    ("pixels", "flags", "analysed"),
    [
        (NOISY[:1, :1], (), False),
        (NOISY[:5], ("--sigma", "20"), False),
        (NOISY, ("--sigma", "0"), False),
        (np.zeros((20, 20), np.float32), (), False),
        (np.where(CLEAN % 20 == 0, np.inf, NOISY * 1e-9)[:16, :16], ("--sigma", "2e-8"), True),
    ],
)
@pytest.mark.slow
def test_odd_images_against_themselves(tmp_path, pixels, flags, analysed):
    page = report(tmp_path, pixels, "--reference", str(tmp_path / "noisy.tif"), *flags)
    assert page.figures["psnr"]["input"] is None
    assert (page.figures["analyses"] is not None) == analysed


@pytest.mark.parametrize(
    ("flags", "status", "cause"),
    [
        (("-o", "kept.html"), 1, "kept.html: exists already"),
        (("-o", "link.html", "--overwrite"), 1, "link.html: is an input"),
        (("-o", "noisy.png", "--overwrite"), 2, "must end in .html"),
        (("--reference", "small.png"), 1, "small.png: is 48×20 grey"),
        (("--reference", "absent.png"), 1, "absent.png: No such file"),
        (("--frame", "2"), 1, "noisy.png: has no frame 2"),
        (("--at", "48,0"), 1, "noisy.png: is 48×40"),
        (("--at", "3"), 2, "two whole numbers"),
        (("--sigma", "1,2,3"), 1, "noisy.png: --sigma has 3 values"),
    ],
)
def test_a_refusal_is_one_line_and_changes_nothing(
    tmp_path, monkeypatch, capsys, flags, status, cause
):
    monkeypatch.chdir(tmp_path)
    save(tmp_path / "small.png", CLEAN[:20])
    (tmp_path / "link.html").symlink_to(save(tmp_path / "noisy.png", NOISY))
    (tmp_path / "kept.html").write_text("kept")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert main(["inspect", "noisy.png", *flags]) == status
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_the_default_name_and_overwrite(tmp_path):
    output = tmp_path / "noisy.inspect.html"
    output.write_text("old")
    assert main(["inspect", save(tmp_path / "noisy.png", NOISY[:8]), "--overwrite"]) == 0
    assert Page(output.read_text("utf-8")).figures["input"] == "noisy.png"


FILM = np.array([np.clip(add_noise(CLEAN, 20, seed), 0, 255) for seed in range(7)], np.uint8)


@pytest.mark.parametrize(("mode", "axis"), [("auto", 0), ("frames", None)])
@pytest.mark.slow
def test_a_stack_holds_the_frames_around_the_chosen_one(tmp_path, monkeypatch, mode, axis):
    monkeypatch.setattr(inspection, "_MOST_STEPPED_SAMPLES", 3 * CLEAN.size)
    stack = np.stack([FILM[:, ::-1], FILM], axis=1)
    clean = save(tmp_path / "clean.tif", np.broadcast_to(CLEAN, stack.shape))
    flags = ("--frame", "8", "--sigma", "20", "--stack", mode, "--reference", clean)
    page = report(tmp_path, stack, *flags)
    restored = rrc_gpu.denoise(FILM, 20, preset="fast", stack_axis=axis)
    assert page.figures["frames"] == [6, 8, 10]
    np.testing.assert_array_equal(page.pixels("The restored image"), restored[3])
    for name, pixels in (("input", FILM[4]), ("restored", restored[4]), ("reference", CLEAN)):
        np.testing.assert_array_equal(page.pixels(f"Frame 10, {name}"), pixels)


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
@pytest.mark.slow
def test_a_browser_steps_through_a_stack_by_slider_and_keys(tmp_path):
    report(tmp_path, FILM, "--frame", "2", "--sigma", "20")
    path = tmp_path / "report.html"
    user = """<script>
      const range = document.querySelector("#stepper input");
      range.value = 5;
      range.dispatchEvent(new Event("input"));
      dispatchEvent(new KeyboardEvent("keydown", { key: "ArrowLeft" }));
    </script></body>"""
    source = re.sub('script-src [^"]*', "script-src 'unsafe-inline'", path.read_text("utf-8"))
    path.write_text(source.replace("</body>", user), "utf-8")
    page = in_browser(path, tmp_path / "profile")
    assert page.find("tag", "output")["text"].startswith("5 of 7")
    np.testing.assert_array_equal(page.pixels("The input image"), FILM[4])
