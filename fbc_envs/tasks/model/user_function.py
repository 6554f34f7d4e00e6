"""A user's function of arrays, called from kernels: compiled where Numba can, and otherwise through Python."""

import dis
import itertools
import re
import types
import warnings
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import overload

from fbc_envs.errors import InputError
from fbc_envs.runtime.compiling import KERNEL_OPTIONS, compiled, kernel
from fbc_envs.runtime.records import Array
from fbc_envs.tasks.model.integrator import Call
from fbc_envs.user_code import guarded


def _store(values: Any, result: Array) -> None:
    """Copy a number, tuple, list or array of the right length."""
    result[:] = np.ravel(values)


@overload(_store, strict=False, jit_options=KERNEL_OPTIONS)  # type: ignore[untyped-decorator]
def _compiled_store(values: Any, result: Any) -> Callable[..., None]:
    def each(values: Any, result: Array) -> None:
        for place in range(len(result)):
            result[place] = values[place] if len(values) == len(result) else np.nan

    def one(values: Any, result: Array) -> None:
        result[0] = values

    def mixed(values: Any, result: Array) -> None:
        for place, value in enumerate(np.array(values)):
            result[place] = value

    return one if isinstance(values, numba.types.Number) else mixed if isinstance(values, numba.types.Tuple) else each


def _frozen(function: Any) -> Any:
    """A copy with the present values of its globals, which Numba freezes too, so that the two cannot drift apart."""
    function = getattr(function, "py_func", function)
    if not isinstance(function, types.FunctionType):
        return function
    cells = tuple(types.CellType(cell.cell_contents) for cell in function.__closure__ or ())
    copy = types.FunctionType(function.__code__, dict(function.__globals__), None, function.__defaults__, cells)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


def _returning_tuples(code: types.CodeType) -> types.CodeType:
    """`return [a, b]` as `return (a, b)`, if every return has that form. Allocating a list costs more than a model."""
    pairs = [pair for pair in itertools.pairwise(dis.get_instructions(code)) if pair[1].opname == "RETURN_VALUE"]
    if not all(built.opname == "BUILD_LIST" and not returned.is_jump_target for built, returned in pairs):
        return code
    instructions = bytearray(code.co_code)
    for built, _ in pairs:
        instructions[built.offset] = dis.opmap["BUILD_TUPLE"]
    return code.replace(co_code=bytes(instructions))


class UserFunction:
    """`function(x)`, `function(x, u)` or `function(x, u, p)`, by its number of `arguments`. It gives `size` values."""

    def __init__(self, function: Any, role: str, arguments: int, size: int, of: str) -> None:
        self._function, self._arguments, self._size, self._of = _frozen(function), arguments, size, of
        self.label = f"{role}({', '.join('xup'[:arguments])})"
        self.obstacle: str | None = None
        """What stopped Numba, once `try_compiling` has found out."""

    def __getstate__(self) -> dict[str, Any]:
        import cloudpickle

        return {**vars(self), "_function": cloudpickle.dumps(self._function)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        import cloudpickle

        vars(self).update(state, _function=cloudpickle.loads(state["_function"]))

    def __call__(self, *arguments: Array) -> Array:
        """The values, from plain Python. They are NaN outside the function's domain, as in compiled code."""
        with guarded(f"{self.label} failed"), np.errstate(all="ignore"):
            try:
                given = self._function(*(each.copy() for each in arguments[: self._arguments]))
            except (ArithmeticError, ValueError) as error:
                if isinstance(error, ValueError) and "math domain" not in str(error):
                    raise
                return np.full(self._size, np.nan)
            values = np.asarray(given)
        if values.dtype.kind not in "fiu":
            raise InputError(f"{self.label} must return real numbers, not {given!r:.80}")
        if values.size != self._size:
            raise InputError(f"{self.label} returns {values.size} values, but there are {self._size} {self._of}")
        return values.astype(float).ravel()

    def try_compiling(self, x: Array, u: Array, p: Array) -> None:
        """Set `obstacle`, unless Numba compiles the function and then gives the same values for these arguments."""
        if not isinstance(self._function, types.FunctionType):
            self.obstacle = f"it is a {type(self._function).__name__}, not a plain function"
            return
        call, result = self.as_kernel(), np.empty(self._size)

        def probe(x: Array, u: Array, p: Array, result: Array) -> None:
            call(x, u, p, result)

        try:
            with warnings.catch_warnings(action="ignore"):
                compiled(probe)(x.copy(), u.copy(), p.copy(), result)
        except Exception as error:  # Numba raises many kinds.
            self.obstacle = _first_cause(error)
            return
        expected = self(x, u, p)
        if not np.allclose(result, expected, rtol=1e-7, atol=1e-12 * abs(expected).max(), equal_nan=True):
            self.obstacle = "compiled, it gives other values (a whole number to a negative power is 0 there)"

    def as_kernel(self) -> Call:
        """The function as compiled code calls it."""
        if self.obstacle:

            def in_python(x: Array, u: Array, p: Array, result: Array) -> None:
                result[:] = self(x, u, p)

            def called_back(x: Array, u: Array, p: Array, result: Array) -> None:
                with numba.objmode():
                    in_python(x, u, p, result)

            return in_python if numba.config.DISABLE_JIT else numba.njit(called_back)
        function = kernel(_frozen(self._function))
        function.__code__ = _returning_tuples(function.__code__)
        calls: list[Call] = [
            lambda x, u, p, result: _store(function(x), result),
            lambda x, u, p, result: _store(function(x, u), result),
            lambda x, u, p, result: _store(function(x, u, p), result),
        ]
        return kernel(calls[self._arguments - 1])


def _first_cause(error: Exception) -> str:
    """The line of Numba's long report that says what it could not compile."""
    lines = [line.strip() for line in re.sub(r"\x1b\[[\d;]*m", "", str(error)).splitlines()]
    headings = ("Failed in", "No implementation", "There are", "- Of which", "Overload in", "With argument", "Rejected")
    telling = [line for line in lines if line and not line.startswith((*headings, ">>>")) and "Failed in" not in line]
    return (telling or [type(error).__name__])[0].partition(": Cannot determine")[0][:160]
