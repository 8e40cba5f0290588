"""Imports point one way."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name

from tests.support import ROOT

LAYERS = [
    "frozen",
    *("errors", "backends", "planes", "noise", "presets", "restore", "denoising", "blur", "io"),
    *("jpeg", "operations", "engine", "layout", "api", "analysis", "jobs", "cli", "viewer"),
]


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


MODULES = {
    module_name(path): path for top in ("rrc_gpu", "bench") for path in (ROOT / top).rglob("*.py")
}


def imported_modules(path):
    """Those of this project, wherever in the file the import stands."""
    package = ".".join(path.relative_to(ROOT).parent.parts)
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in MODULES)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                yield from [m for m in (f"{module}.{alias.name}", module) if m in MODULES][:1]


def imported_layers(path):
    names = (f"{module}.".split(".") for module in imported_modules(path))
    return [layer for top, layer, *_ in names if top == "rrc_gpu" and layer in LAYERS]


def test_no_files_import_each_other_in_a_circle():
    graph = {name: set(imported_modules(path)) for name, path in MODULES.items()}
    assert "rrc_gpu.jobs.cluster" in graph["rrc_gpu.jobs.running"]  # from inside a function
    TopologicalSorter(graph).prepare()  # its CycleError names the circle


def test_every_folder_is_a_layer():
    assert {path.parent.name for path in ROOT.glob("rrc_gpu/*/__init__.py")} <= set(LAYERS)


def test_measuring_noise_runs_no_passes():
    sources = [path.read_text() for path in ROOT.glob("rrc_gpu/noise/*.py")]
    assert LAYERS.index("noise") < min(map(LAYERS.index, ("presets", "denoising", "jpeg")))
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
