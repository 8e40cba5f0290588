"""A pytest plug-in that puts another platform's build of the core in place of `rrc_gpu._native`.

`-p tests.platforms.remote --driver COMMAND` starts driver.cpp, and each step goes to it by pipe.
"""

import shlex
import struct
import subprocess
import sys
import threading
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

_SIZE = struct.Struct("<Q")
_SHAPE = "patch_size patch_depth group_size search_radius frame_radius tracking_radius"


class Driver:
    def __init__(self, command):
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.lock = threading.Lock()
        self.targets = [name.decode() for name in self._receive()]

    def _read(self, size):
        data = self.process.stdout.read(size)
        if len(data) < size:
            raise EOFError(f"the driver ended with status {self.process.wait()}")
        return data

    def _read_size(self):
        return _SIZE.unpack(self._read(_SIZE.size))[0]

    def _receive(self):
        return [self._read(self._read_size()) for _ in range(self._read_size())]

    def call(self, arguments, outputs):
        """The `outputs` are the last arguments, and are filled in."""
        arrays = [_encode(argument) for argument in (*arguments, *outputs)]
        message = b"".join(_SIZE.pack(len(array)) + array for array in arrays)
        with self.lock:
            self.process.stdin.write(_SIZE.pack(len(arrays)) + message)
            self.process.stdin.flush()
            reply = self._receive()
        for output, data in zip(outputs, reply[len(arguments) :], strict=True):
            output[...] = np.frombuffer(data, output.dtype).reshape(output.shape)

    def close(self):
        self.process.communicate(timeout=60)
        assert self.process.returncode == 0


def _encode(value):
    if isinstance(value, str):
        return value.encode()
    if isinstance(value, np.ndarray):
        return value.astype(np.float32 if value.dtype.kind == "f" else value.dtype).tobytes()
    return struct.pack("<d", value)


def _planes(pixels):
    return pixels, *pixels.shape


def _grid(*axes):
    return *axes, *map(len, axes)


def _shape(spec):
    return [getattr(spec, name) for name in _SHAPE.split()]


def _operand(values, cell=1):
    from rrc_gpu.backends.formulas import KINDS

    values = np.ascontiguousarray(values)
    steps = (
        step // values.itemsize * (n > 1)
        for step, n in zip(values.strides, values.shape, strict=True)
    )
    return values.reshape(-1).view(np.uint8), KINDS.index(values.dtype), cell, *steps


def _if_needed(weights, spec):
    return weights if spec.has_reference else weights[:0]


class Core:
    """As the class in binding.cpp."""

    def __init__(self, driver, target, workers):
        self.driver, self.options = driver, (driver.targets.index(target), workers)

    def _run(self, step, *arguments, outputs):
        self.driver.call((step, *self.options, *arguments), outputs)

    def search(self, pixels, frames, rows, columns, bandwidth, spec, positions, weights):
        where = *_planes(pixels), *_grid(frames, rows, columns), *_shape(spec)
        outputs = [positions, _if_needed(weights, spec)]
        self._run("search", *where, spec.nearness, bandwidth, outputs=outputs)

    def filter(self, pixels, frames, rows, columns, positions, weights, sigma, spec, window, sums):
        where = *_planes(pixels), *_grid(frames, rows, columns), *_shape(spec)
        rule = spec.rule, np.array(spec.shrinkage, np.float32)
        reference = spec.reference_columns, spec.reference_gain, spec.centred
        groups = positions, _if_needed(weights, spec)
        self._run("filter", *where, *rule, *reference, *groups, sigma, window, outputs=[sums])

    def average(self, sums, window):
        self._run("average", *sums.shape, window, len(window), outputs=[sums])

    def residual_power(self, pixels, noisy, frames, rows, columns, size, depth, power):
        where = *_planes(pixels), *_planes(noisy), *_grid(frames, rows, columns)
        self._run("residual_power", *where, size, depth, outputs=[power])

    def project(self, pixels, *constraint_and_result):
        *constraint, result = constraint_and_result
        self._run("project", *_planes(pixels[None, None]), *constraint, outputs=[result])

    def halve(self, pixels, halved):
        self._run("halve", *_planes(pixels), outputs=[halved])

    def merge(self, coarse, sigma, detail, coarse_level, blur, work, fine):
        where = *_planes(coarse), *_planes(np.ascontiguousarray(sigma))
        constants = detail, coarse_level, blur, *fine.shape[-2:]
        self._run("merge", *where, *constants, outputs=[work, fine])

    def resample(self, pixels, down, top, down_step, across, left, across_step, result):
        filters = *_planes(down), top, down_step, *_planes(across), left, across_step
        self._run("resample", *_planes(pixels), *filters, *result.shape[-2:], outputs=[result])

    def mix(self, pixels, matrix, mixed):
        self._run("mix", *_planes(pixels), matrix, outputs=[mixed])

    def compute(self, code, constants, operands, cells, result):
        given = (part for each in map(_operand, operands, cells) for part in each)
        program = code, len(code), constants, *result.shape, len(operands)
        self._run("compute", *program, *given, *_operand(result), outputs=[result])


def pytest_addoption(parser):
    parser.addoption("--driver", help="the command that starts a build of driver.cpp")
    parser.addoption("--targets", help="the instruction sets that it must offer, with spaces")


@pytest.hookimpl(tryfirst=True)
def pytest_load_initial_conftests(early_config):
    """The suite's conftest.py asks for the targets when it is imported."""
    options = early_config.known_args_namespace
    driver = Driver(shlex.split(options.driver))
    early_config.add_cleanup(driver.close)
    if driver.targets != options.targets.split():
        raise pytest.UsageError(f"the driver offers {driver.targets}, not {options.targets}")
    sys.modules["rrc_gpu._native"] = SimpleNamespace(
        targets=lambda: driver.targets, Core=partial(Core, driver)
    )


def pytest_terminal_summary(terminalreporter):
    terminalreporter.write_line(f"targets: {', '.join(sys.modules['rrc_gpu._native'].targets())}")
