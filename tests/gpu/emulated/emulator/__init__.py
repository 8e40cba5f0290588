"""Compiles CUDA source for the CPU, and runs it under the SIMT emulator in `runtime.cpp`."""

import atexit
import ctypes
import os
import shutil
import subprocess
import sys
import tempfile
import threading
from collections import Counter
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

HERE = Path(__file__).parent
_COMMON = ["g++", "-std=c++17", "-fPIC", "-fno-strict-aliasing", "-U_FORTIFY_SOURCE", "-Wall"]
_CHECKS = "thread,signed-integer-overflow,integer-divide-by-zero,shift,bounds,alignment"
_KERNEL_FLAGS = [
    *("-O1", "-Wno-unknown-pragmas", "-fno-math-errno", "-fno-exceptions"),
    *(f"-fsanitize={_CHECKS},float-cast-overflow", "-fno-sanitize-recover=all"),
    "--param=tsan-instrument-func-entry-exit=0",
]
_LOCK = threading.RLock()  # the runtime holds one launch


class KernelFault(AssertionError):
    """A kernel did what is undefined on a GPU."""


class Counts(ctypes.Structure):
    """What a launch did. `chain` counts the memory accesses that lie one after another."""

    _fields_ = [
        (name, ctypes.c_int64)
        for name in (
            *("multiply_adds", "shared_bytes", "global_bytes", "atomics", "barriers"),
            *("warp_accesses", "chain"),
        )
    ]


class Parameter(NamedTuple):
    is_pointer: bool
    dtype: np.dtype


def why_no_emulator():
    if sys.platform != "linux" or not shutil.which("g++"):
        return "the SIMT emulator needs Linux and g++"
    return None


@cache
def _folder():
    folder, owner = tempfile.mkdtemp(prefix="rrc-gpu-emulator-"), os.getpid()
    atexit.register(lambda: os.getpid() == owner and shutil.rmtree(folder, ignore_errors=True))
    return Path(folder)


def _compile(*arguments, source=None):
    command = [*_COMMON, *map(str, arguments)]
    done = subprocess.run(command, input=source, capture_output=True, text=True, check=False)
    if done.returncode or done.stderr:
        raise RuntimeError(done.stderr)


@cache
def _runtime():
    path = _folder() / "runtime.so"
    _compile(
        "-O2",
        "-march=native",
        "-shared",
        "-Wl,-Bsymbolic-functions",
        HERE / "runtime.cpp",
        "-o",
        path,
    )
    runtime = ctypes.CDLL(str(path))
    runtime.launch.restype = ctypes.c_bool
    runtime.report.restype = ctypes.c_char_p
    return runtime


@cache
def compile_kernel(source, name):
    with _LOCK:
        _runtime()
        folder = Path(tempfile.mkdtemp(dir=_folder()))
        unit, library = folder / "kernel.o", folder / "kernel.so"
        text = f"{source}\nEXPORT_KERNEL({name})\n"
        _compile(
            *_KERNEL_FLAGS, "-include", HERE / "cuda.h", "-xc++", "-c", "-", "-o", unit, source=text
        )
        # Linked apart, or GCC would add the sanitizers' own runtimes.
        _compile("-shared", "-Wl,-Bsymbolic", unit, _folder() / "runtime.so", "-o", library)
        return Kernel(ctypes.CDLL(str(library)))


class Kernel:
    def __init__(self, library):
        self._library = library
        text = ctypes.create_string_buffer(256)
        with _LOCK:
            library.describe_kernel(text)
        codes = text.value.decode()
        self.parameters = [
            Parameter(mark == "*", np.dtype(code))
            for mark, code in zip(codes[::2], codes[1::2], strict=True)
        ]

    def launch(self, blocks, threads, shared_bytes, arguments):
        """Run with NumPy arrays and scalars. Returns the counts, and the chain by function."""
        assert threads % 32 == 0, "the emulator runs whole warps"
        arrays = [value for value in arguments if isinstance(value, np.ndarray)]
        regions = np.array([(array.ctypes.data, array.nbytes) for array in arrays], np.uintp)
        values = [
            np.array(value.ctypes.data, np.uintp)
            if isinstance(value, np.ndarray)
            else np.array(value)
            for value in arguments
        ]
        addresses = np.array([value.ctypes.data for value in values], np.uintp)
        counts = Counts()
        with _LOCK:
            finished = _runtime().launch(
                *(self._library.run_thread, addresses.ctypes, blocks, threads),
                *(ctypes.c_size_t(shared_bytes), regions.ctypes, len(arrays), ctypes.byref(counts)),
            )
            report = _runtime().report().decode()
        if not finished:
            raise KernelFault(report)
        chains = Counter()
        for line in report.splitlines():
            function, chain = line.split("=")
            chains[function] += int(chain)
        return counts, chains
