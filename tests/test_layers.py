"""Imports point one way."""

import ast
from importlib.util import resolve_name

from tests.support import ROOT

LAYERS = [
    *("errors", "backends", "planes", "noise", "presets", "restore", "io", "jpeg", "lazy"),
    *("api", "analysis", "jobs", "cli"),
]


def imported_layers(path):
    package = ".".join(path.relative_to(ROOT).parent.parts)
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                top, layer, *_ = f"{module}.{alias.name}".split(".")
                if top == "rrc_gpu" and layer in LAYERS:
                    yield layer


def test_every_folder_is_a_layer():
    assert {path.parent.name for path in ROOT.glob("rrc_gpu/*/__init__.py")} <= set(LAYERS)


def test_measuring_noise_runs_no_passes():
    sources = [path.read_text() for path in ROOT.glob("rrc_gpu/noise/*.py")]
    assert LAYERS.index("noise") < min(map(LAYERS.index, ("presets", "restore", "jpeg")))
    assert sources and not any("backends.driver" in source for source in sources)


def test_no_layer_imports_a_higher_one():
    imports = {
        (layer, imported)
        for layer in LAYERS
        for path in (ROOT / "rrc_gpu" / layer).rglob("*.py")
        for imported in imported_layers(path)
    }
    assert ("cli", "jobs") in imports
    assert [pair for pair in imports if LAYERS.index(pair[1]) > LAYERS.index(pair[0])] == []
