"""Compiles C into the cache. Run as a module, it builds the libraries and prints their folder."""

import hashlib
import json
import os
import re
import subprocess
import sys
import tempfile
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from .translate import translate

_HERE = Path(__file__).parent
_NATIVE = _HERE / "native"
_FLAGS = (
    "-shared -fPIC -w -march=x86-64-v3 "
    "-ffp-contract=off -fno-strict-aliasing -fwrapv -fno-math-errno"
)
# For each stand-in library: the prefix of its functions, and the extensions that are linked to it.
_LINKED = {
    "cublas": ["cupy_backends/cuda/libs/cublas"],
    "cusolver": ["cupy_backends/cuda/libs/cusolver", "cupyx/_cusolver"],
    "cusparse": ["cupy_backends/cuda/libs/cusparse"],
    "cufft": ["cupy/cuda/cufft"],
}
_LOADED_ONLY = {"cublas": ("cublasLt", "nvJitLink")}


def _digest(*texts: str) -> str:
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:24]


@cache
def _version(*patterns: str) -> str:
    return _digest(
        *(path.read_text() for pattern in patterns for path in sorted(_HERE.glob(pattern)))
    )


def _folder(name: str) -> Path:
    folder = Path(os.environ["SOFTGPU_CACHE"]).resolve() / name
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _compile(source: str, target: Path, *options: str) -> None:
    """Other processes may build the same file, so it appears at once or not at all."""
    with tempfile.TemporaryDirectory(dir=target.parent) as folder:
        built = Path(folder) / target.name
        command = [
            os.environ.get("CC", "cc"),
            *_FLAGS.split(),
            f"-I{_NATIVE}",
            "-o",
            str(built),
            "-xc",
            "-",
            *options,
        ]
        done = subprocess.run(command, input=source, text=True, capture_output=True)
        if done.returncode:
            raise RuntimeError(f"cannot compile {target}:\n{done.stderr[:3000]}")
        built.replace(target)


def shared_object(source: str) -> Path:
    target = _folder("glue") / f"{_digest(source)}.so"
    if not target.exists():
        _compile(source, target, "-O1")
    return target


def kernel_module(ptx: str) -> tuple[Path, dict[str, Any]]:
    """The translated module and its description. The PTX is kept beside it, for fault reports."""
    version = _version("ptx.py", "arithmetic.py", "translate.py", "native/*.h")
    target = _folder("kernels") / f"{_digest(ptx, version)}.so"
    if not target.exists():
        _write(target.with_suffix(".ptx"), ptx)
        source, description = translate(ptx)
        _write(target.with_suffix(".json"), json.dumps(description))
        _compile(source, target, "-O1", f"-L{os.environ['SOFTGPU_LIBRARIES']}", "-lsoftgpu", "-lm")
    return target, json.loads(target.with_suffix(".json").read_text())


def _write(path: Path, text: str) -> None:
    with tempfile.NamedTemporaryFile("w", dir=path.parent, delete=False) as file:
        file.write(text)
    Path(file.name).replace(path)


def _forwarding(folder: Path, soname: str, names: set[str]) -> None:
    """A library whose functions all call Python."""
    source = "long forward_call();\n" + "".join(
        f"int {name}(long a, long b, long c, long d, long e, long f) "
        f'{{ return forward_call(a, b, c, d, e, f, "{name}", __builtin_frame_address(0)); }}\n'
        for name in sorted(names)
    )
    _compile(
        source,
        folder / soname,
        f"-Wl,-soname,{soname},--default-symver",
        f"-L{folder}",
        "-lsoftgpu",
    )


def libraries() -> Path:
    spec = find_spec("cupy")
    if spec is None or spec.origin is None:
        sys.exit(f"softgpu: {sys.executable} has no CuPy")
    origin = Path(spec.origin)
    version = _version("native/*", "build.py", "driver.py")
    folder = _folder(f"libraries/{_digest(str(origin), str(origin.stat().st_mtime), version)}")
    if (folder / "libcuda.so.1").exists():
        return folder
    _compile(
        (_NATIVE / "machine.c").read_text(),
        folder / "libsoftgpu.so",
        "-O2",
        "-Wl,-soname,libsoftgpu.so,-Bsymbolic-functions",
    )
    for prefix, stems in _LINKED.items():
        files = [str(file) for stem in stems for file in origin.parents[1].glob(f"{stem}.*.so")]
        listing = subprocess.check_output(
            ["readelf", "-W", "--dynamic", "--dyn-syms", *files], text=True
        )
        soname = re.findall(rf"lib{prefix}\.so\.\d+", listing)[0]
        _forwarding(folder, soname, set(re.findall(rf"UND ({prefix}\w+)", listing)))
        for dependency in _LOADED_ONLY.get(prefix, ()):
            _forwarding(folder, soname.replace(prefix, dependency), set())
    _forwarding(
        folder,
        "libcuda.so.1",
        set(re.findall(r"^def (cu[A-Z]\w+)", (_HERE / "driver.py").read_text(), re.M)),
    )
    return folder


if __name__ == "__main__":
    print(libraries())
