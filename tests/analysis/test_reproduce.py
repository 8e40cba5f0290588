import pytest
from PIL import Image

import rrc_gpu
from bench.common import add_noise
from bench.paper import reproduce
from tests.support import grey_photo, psnr

NNM = ("--table", "denoising", "--method", "nnm", "--sigma", "20")


@pytest.fixture
def run(tmp_path, capsys):
    for name, count in (("paper16", 2), ("classic5-256", 1)):
        (tmp_path / name).mkdir()
        for index in range(count):
            image = grey_photo(24 + 8 * index, 24).astype("uint8")
            Image.fromarray(image).save(tmp_path / name / f"{index}.png")

    def run(*flags):
        cache = str(tmp_path / "cache.jsonl")
        reproduce.main([str(tmp_path), "--cache", cache, "--workers", "1", *flags])
        return capsys.readouterr().out

    return run


@pytest.fixture
def calls(monkeypatch):
    """The shape of each image that is denoised."""
    shapes, denoise = [], rrc_gpu.denoise

    def counted(image, *arguments, **keywords):
        shapes.append(image.shape)
        return denoise(image, *arguments, **keywords)

    monkeypatch.setattr(rrc_gpu, "denoise", counted)
    return shapes


def test_a_row_is_the_products_score_beside_the_papers(run):
    clean = grey_photo(24, 24)
    restored = rrc_gpu.denoise(add_noise(clean, 20, "0"), 20, preset="paper", method="nnm")
    row = f"| paper16 (1 of 16) | NNM | 20 | {psnr(clean, restored):.2f} | 30.42 |  |"
    assert row in run(*NNM, "--images", "1")


def test_only_what_is_torn_or_changed_runs_again(run, calls, tmp_path):
    table, cache = run(*NNM), tmp_path / "cache.jsonl"
    assert (run(*NNM), calls) == (table, [(24, 24), (32, 24)])
    cache.write_text(cache.read_text()[:-30])
    assert (run(*NNM), run(*NNM), calls[2:]) == (table, table, [(32, 24)])
    Image.fromarray(grey_photo(24, 24).astype("uint8").T).save(tmp_path / "paper16" / "0.png")
    assert run(*NNM) != table
    assert calls[3:] == [(24, 24)]


def test_crops_are_labelled_and_cached_apart(run, calls):
    run(*NNM)
    assert "paper16 (2 of 16, central 16×16)" in run(*NNM, "--crop", "16")
    assert calls[2:] == [(16, 16)] * 2


def test_another_file_is_not_taken_for_a_cache(run, tmp_path):
    (tmp_path / "cache.jsonl").write_text("notes\n")
    with pytest.raises(SystemExit, match="not a cache"):
        run(*NNM)
    assert (tmp_path / "cache.jsonl").read_text() == "notes\n"


def test_the_deblocking_table_and_the_ablation_share_a_run(run):
    lines = run("--table", "deblocking", "ablation", "--quality", "10").splitlines()
    table, ablation = (line.split(" | ") for line in lines if "classic5-256 (1 of 5)" in line)
    assert float(table[4]) > float(table[2])
    assert ablation[2] == table[4]
    assert len(set(ablation[1:6])) > 2
