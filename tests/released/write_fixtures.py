"""Write `fixtures/`. Run this file with the Python of an install of release 0ebdd0d.

The fixtures are what that release's users have on disk. Never write them anew to pass a test.
"""

import json
import pickle
import shutil
import sys
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

import rrc_gpu

# Only now, so that the package above is the installed one and not this checkout's.
sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

from tests.released import cases, command, surface
from tests.released.cases import FIXTURES
from tests.support import ROOT, add_noise


def write_json(name, data):
    (FIXTURES / name).write_text(json.dumps(data, indent=1) + "\n")


def write_pickle(name, value):
    (FIXTURES / "pickles" / f"{name}.pickle").write_bytes(pickle.dumps(value))


def write_models():
    models = {}
    for kind, layout in cases.MODELS:
        clean, noisy = cases.noisy_pair(kind, layout)
        model = rrc_gpu.estimate_noise(noisy, channel_axis=cases.channel_axis(noisy))
        entry = models[f"{kind}-{layout}"] = {"as_dict": model.as_dict()}
        if model.sigma:
            entry["psnr"] = round(cases.denoised_psnr(clean, noisy, noise=model, preset="fast"), 3)
        write_pickle(f"{kind}-{layout}", model)
    write_json("models.json", models)


def write_recipes():
    recipes = cases.recipes()
    for name, recipe in recipes.items():
        write_pickle(name, recipe)
    write_json("recipes.json", {k: round(cases.recipe_psnr(v), 3) for k, v in recipes.items()})


def noisy_bytes(layout, seed=0):
    return add_noise(cases.photo(layout, 32, 40), 20, seed).clip(0, 255).astype(np.uint8)


def write_folder():
    folder = FIXTURES / "folder"
    for name in ("noisy", "jpegs", "stacks"):
        (folder / name).mkdir(parents=True)
    for layout in ("grey", "rgb"):
        Image.fromarray(noisy_bytes(layout)).save(folder / "noisy" / f"{layout}.png")
        jpeg = cases.compress(cases.photo(layout, 32, 48), 20)
        (folder / "jpegs" / f"{layout}.jpg").write_bytes(jpeg)
    frames = np.stack([noisy_bytes("grey", seed) for seed in range(2)])
    tifffile.imwrite(folder / "stacks" / "frames.tif", frames, photometric="minisblack")
    lines = {name: command.run_job(folder, name) for name in command.JOBS}
    lines |= {f"{name}-resumed": command.run_job(folder, name, "--resume") for name in command.JOBS}
    lines["compare"] = command.json_lines(folder, *command.COMPARE)
    write_json("lines.json", lines)


def main():
    if Path(rrc_gpu.__file__).is_relative_to(ROOT):
        raise SystemExit(f"{sys.executable}: runs this checkout, not an install of the release")
    shutil.rmtree(FIXTURES, ignore_errors=True)
    (FIXTURES / "pickles").mkdir(parents=True)
    # Records hold hashes, so git must not change a line ending.
    (FIXTURES / ".gitattributes").write_text("folder/** -text\npickles/** binary\n")
    write_json("pins.json", {name: round(call(), 3) for name, call in cases.PINS.items()})
    write_models()
    write_recipes()
    write_folder()
    write_json(
        "surface.json",
        {
            "names": {name: surface.describe_name(name) for name in rrc_gpu.__all__},
            "commands": {name: surface.describe_command(name) for name in surface.COMMANDS},
            "variables": {"RRC_GPU_SOLVER": ["fused", "eigh", "svd"]},
        },
    )


if __name__ == "__main__":
    main()
