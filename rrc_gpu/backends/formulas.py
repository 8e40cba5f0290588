"""Element-wise formulas, which a back end computes in one sweep and without temporaries.

A formula is a function of an array module and of arrays. NumPy simply calls it. The CPU core and
the GPU each have one interpreter, and run the `Program` that a call with `Term`s records.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from types import FunctionType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from .interface import Array, Backend, Formula, Operand
from .values import float_for, limits_of

# In the order of the enumerations in kernels/cpu/core.h and kernels/cuda/formula.cu.
OPERATIONS = (
    *("operand", "constant", "add", "subtract", "multiply", "divide", "minimum", "maximum"),
    *("fmin", "fmax", "less", "less_equal", "equal", "where", "abs", "sqrt", "exp", "log", "rint"),
)
KINDS = tuple(map(np.dtype, ("f4", "f8", "u1", "u2", "i2", "i4")))
_STRIP = 1 << 17
REGISTERS, MOST_OPERANDS = 16, 8


class Program(NamedTuple):
    code: np.ndarray
    """int32 rows of an operation, its result's register and three more. The last is the answer."""
    constants: np.ndarray


_PROGRAMS: dict[Any, Program] = {}
_MOST_PROGRAMS = 512


class Term:
    """A value within a formula. A comparison is 1 or 0."""

    __array_ufunc__ = None  # so that NumPy's scalars leave their operators to this class

    def __init__(self, operation: str, *parts: Any, value: float = 0) -> None:
        self.operation, self.value = operation, value
        self.parts = [p if isinstance(p, Term) else Term("constant", value=p) for p in parts]

    def __neg__(self) -> "Term":
        return Term("multiply", self, -1)


def _operator(operation: str, reflected: bool = False) -> Callable[[Term, Any], Term]:
    return lambda a, b: Term(operation, b, a) if reflected else Term(operation, a, b)


_ARITHMETIC = {"add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide"}
for _name, _operation in (_ARITHMETIC | {"and": "multiply", "or": "fmax"}).items():
    setattr(Term, f"__{_name}__", _operator(_operation))
    setattr(Term, f"__r{_name}__", _operator(_operation, reflected=True))
for _name, _mirrored, _operation in ("lt", "gt", "less"), ("le", "ge", "less_equal"):
    setattr(Term, f"__{_name}__", _operator(_operation))
    setattr(Term, f"__{_mirrored}__", _operator(_operation, reflected=True))

_RECORDER = SimpleNamespace(
    **{name: partial(Term, name) for name in OPERATIONS[2:]},
    square=lambda x: x * x,
    clip=lambda x, low, high: Term("minimum", Term("maximum", x, low), high),
)


def compute(
    backend: Backend, formula: Formula, *operands: Array | Operand, out: Array | None = None
) -> Array:
    """`formula(xp, *operands)`, over up to four axes of any strides. They broadcast to `out`.

    It is computed in float32 if that holds the first operand, and else in float64. By default `out`
    is new, of that float and the first operand's shape. It may be an operand itself. A formula for
    whole numbers rounds and clips them.
    """
    given = [each if isinstance(each, Operand) else Operand(each) for each in operands]
    kind = float_for(given[0].values.dtype)
    out = backend.xp.empty(given[0].values.shape, kind) if out is None else out
    target = _four_axes(out)
    given = [Operand(target if v is out else _four_axes(v), cell) for v, cell in given]
    if not out.size:
        return out
    if kind is np.float32 and _is_readable(target) and out.dtype != np.float64:
        readable = [Operand(v if _is_readable(v) else v.astype(kind), cell) for v, cell in given]
        backend.compute(formula, readable, target)
    else:
        call_plainly(backend.xp, formula, given, target)
    return out


def add(_: Any, first: Array, second: Array) -> Array:
    return first + second


def subtract(_: Any, first: Array, second: Array) -> Array:
    return first - second


def add_to(backend: Backend, pixels: Array, change: Array, out: Array) -> None:
    """Store `pixels + change`, which keeps the pixels' precision and NaNs."""
    kind = np.result_type(change.dtype, float_for(out.dtype))
    if out.dtype.kind == "f":
        formula = partial(_finite_sum, float(min(np.finfo(out.dtype).max, np.finfo(kind).max)))
    else:
        formula = partial(_rounded_sum, *map(float, limits_of(out.dtype, kind.type)))
    compute(backend, formula, change.astype(kind, copy=False), pixels, out=out)


def _rounded_sum(low: float, high: float, xp: Any, change: Array, pixels: Array) -> Array:
    return xp.fmin(xp.fmax(xp.rint(change + pixels), low), high)


def _finite_sum(top: float, xp: Any, change: Array, pixels: Array) -> Array:
    return xp.where(xp.abs(pixels) > top, pixels, xp.clip(change + pixels, -top, top))


def call_plainly(xp: Any, formula: Formula, operands: Sequence[Operand], out: Array) -> None:
    """On the host, in strips that stay in the cache. A mask's operands keep their dtypes."""
    kind, (height, width) = float_for(operands[0].values.dtype), out.shape[2:]

    def plane_of(operand: Operand, index: tuple[int, ...]) -> Array:
        values, cell = operand
        plane = values[index[0] % values.shape[0], index[1] % values.shape[1]]
        if cell > 1 and plane.shape != (1, 1):
            plane = xp.repeat(xp.repeat(plane, cell, axis=1)[:, :width], cell, axis=0)[:height]
        return plane

    def promoted(values: Array) -> Array:
        exact = bool in (out.dtype, values.dtype) or values.itemsize > 8
        return values if exact else values.astype(kind, copy=False)

    step = max(_STRIP // width, 1) if xp is np else height
    for index in product(*map(range, out.shape[:2])):
        planes = [plane_of(operand, index) for operand in operands]
        for top in range(0, height, step):
            strips = (each[top : top + step] if len(each) > 1 else each for each in planes)
            with np.errstate(all="ignore"):
                out[*index, top : top + step] = formula(xp, *map(promoted, strips))


def record(formula: Formula, operand_count: int) -> Program:
    """A function that holds no values, but for numbers bound to it, is recorded once."""
    function, bound = (
        (formula.func, formula.args) if isinstance(formula, partial) else (formula, ())
    )
    is_plain = isinstance(function, FunctionType) and not (
        function.__closure__ or function.__defaults__
    )
    has_only_numbers = all(type(value) in (int, float) for value in bound)
    if not (is_plain and has_only_numbers) or getattr(formula, "keywords", None):
        return _recorded(formula, operand_count)
    key = function.__code__, bound, operand_count
    if (program := _PROGRAMS.get(key)) is None:
        if len(_PROGRAMS) >= _MOST_PROGRAMS:
            _PROGRAMS.clear()
        program = _PROGRAMS[key] = _recorded(formula, operand_count)
    return program


def _recorded(formula: Formula, operand_count: int) -> Program:
    answer = formula(_RECORDER, *(Term("operand", value=n) for n in range(operand_count)))
    terms: dict[Term, None] = {}
    _list_parts_first(answer, terms)
    uses = Counter(part for term in terms for part in term.parts)
    free, registers = list(range(REGISTERS)), dict[Term, int]()
    code, constants = [], list[float]()
    for term in terms:
        sources = [registers[part] for part in term.parts]
        if term.operation == "operand":
            sources = [int(term.value)]
        elif term.operation == "constant":
            sources, constants = [len(constants)], [*constants, term.value]
        for part in term.parts:
            uses[part] -= 1
            if not uses[part]:
                free.append(registers[part])
        registers[term] = free.pop()
        code.append((OPERATIONS.index(term.operation), registers[term], *sources, 0, 0)[:5])
    with np.errstate(over="ignore"):
        return Program(np.array(code, np.int32), np.array(constants or [0], np.float32))


def _list_parts_first(term: Term, terms: dict[Term, None]) -> None:
    if term not in terms:
        # Constants come last, so that they do not hold a register while a long part is computed.
        for part in sorted(term.parts, key=lambda part: part.operation == "constant"):
            _list_parts_first(part, terms)
        terms[term] = None


def _is_readable(array: Array) -> bool:
    is_aligned = not isinstance(array, np.ndarray) or array.flags.aligned
    return is_aligned and (array.dtype == bool or array.dtype in KINDS)


def _four_axes(array: Array) -> Array:
    return array[(None,) * (4 - array.ndim)] if array.ndim < 4 else array
