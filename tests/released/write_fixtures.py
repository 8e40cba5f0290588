"""Write `fixtures/RELEASE/`. Run this file with the Python of an install of that release.

First add the release to `releases.py`, and what is new in it to the tables of `cases.py`,
`command.py` and `surface.py`. The fixtures are what that release's users have on disk. Never write
them anew to pass a test.
"""

import argparse
import json
import pickle
import sys
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

import rrc_gpu

# Only now, so that the package above is the installed one and not this checkout's.
sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

from tests.released import cases, command, surface, unfinished
from tests.released.releases import RELEASES, fixtures, known_to
from tests.support import ROOT, add_noise


def write_json(release, name, data):
    (fixtures(release) / f"{name}.json").write_text(json.dumps(data, indent=1) + "\n")


def write_pickle(release, name, value):
    (fixtures(release) / "pickles" / f"{name}.pickle").write_bytes(pickle.dumps(value))


def write_pins(release):
    calls = known_to(release, cases.PINS)
    write_json(release, "pins", {name: round(call(), 3) for name, call in calls.items()})


def write_models(release):
    models = {}
    for name, (kind, layout) in known_to(release, cases.MODELS).items():
        clean, noisy = cases.noisy_pair(kind, layout)
        model = rrc_gpu.estimate_noise(noisy, channel_axis=cases.channel_axis(noisy))
        entry = models[name] = {"as_dict": model.as_dict()}
        if model.sigma:
            entry["psnr"] = round(cases.denoised_psnr(clean, noisy, noise=model, preset="fast"), 3)
        write_pickle(release, name, model)
    write_json(release, "models", models)


def write_recipes(release):
    scores = {}
    for name, make in known_to(release, cases.RECIPES).items():
        write_pickle(release, name, make())
        scores[name] = round(cases.recipe_psnr(make()), 3)
    write_json(release, "recipes", scores)


def noisy_bytes(layout, seed=0):
    return add_noise(cases.photo(layout, 32, 40), 20, seed).clip(0, 255).astype(np.uint8)


def write_folder(release):
    folder = fixtures(release) / "folder"
    for name in ("noisy", "jpegs", "stacks"):
        (folder / name).mkdir(parents=True)
    for layout in ("grey", "rgb"):
        Image.fromarray(noisy_bytes(layout)).save(folder / "noisy" / f"{layout}.png")
        jpeg = cases.compress(cases.photo(layout, 32, 48), 20)
        (folder / "jpegs" / f"{layout}.jpg").write_bytes(jpeg)
    frames = np.stack([noisy_bytes("grey", seed) for seed in range(2)])
    tifffile.imwrite(folder / "stacks" / "frames.tif", frames, photometric="minisblack")
    jobs, queries = known_to(release, command.JOBS), known_to(release, command.QUERIES)
    if "estimate-stored" in queries:  # a job reads the model that it stores
        command.run(folder, *queries["estimate-stored"])
    lines = {name: command.run_job(folder, name) for name in jobs}
    lines |= {f"{name}-resumed": command.run_job(folder, name, "--resume") for name in jobs}
    lines |= {name: command.json_lines(folder, *query) for name, query in queries.items()}
    write_json(release, "lines", lines)


def write_surface(release):
    commands = ["", *surface.describe_command("")["positional 0"]["choices"]]
    described = {
        "names": {name: surface.describe_name(name) for name in rrc_gpu.__all__},
        "commands": {name: surface.describe_command(name) for name in commands},
        "variables": known_to(release, surface.VARIABLES),
        "container_variables": known_to(release, surface.CONTAINER_VARIABLES),
    }
    write_json(release, "surface", described)


def write_report(release):
    if "--report" in surface.describe_command("doctor"):
        write_json(release, "doctor", command.doctor_report())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", choices=RELEASES)
    release = parser.parse_args().release
    if Path(rrc_gpu.__file__).is_relative_to(ROOT):
        raise SystemExit(f"{sys.executable}: runs this checkout, not an install of the release")
    if fixtures(release).exists():
        raise SystemExit(f"{fixtures(release)}: exists already")
    (fixtures(release) / "pickles").mkdir(parents=True)
    write_surface(release)
    write_pins(release)
    write_models(release)
    write_recipes(release)
    write_folder(release)
    write_report(release)
    if RELEASES.index(release) >= RELEASES.index("a976fb7"):
        unfinished.write_half_finished(fixtures(release) / "unfinished")


if __name__ == "__main__":
    main()
