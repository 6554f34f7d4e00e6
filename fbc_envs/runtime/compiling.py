"""The decorators through which all Numba code is compiled and cached."""

import functools
import types
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import overload, register_jitable

from fbc_envs.runtime.cache import Cache
from fbc_envs.runtime.interpreted import interpreted

Function = TypeVar("Function", bound=Callable[..., Any])
# Nothing is passed as a function pointer, and a wrapper for that would be compiled with its own copy of the body.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
KERNEL_OPTIONS = {**_OPTIONS, "forceinline": True}


def kernel(function: Function) -> Function:
    """Let compiled code call `function`. From Python it stays a plain function, so arithmetic also takes arrays."""
    register_jitable(**KERNEL_OPTIONS)(function)
    return function


def only_with(field: str, otherwise: Callable[..., Any]) -> Callable[[Function], Function]:
    """Make a kernel of `(setup, episode, ...)` that is compiled as `otherwise` where the episode lacks `field`."""

    def decorate(function: Function) -> Function:
        @functools.wraps(function)
        def either(setup: Any, episode: Any, *rest: Any) -> Any:
            return (function if field in episode.dtype.names else otherwise)(setup, episode, *rest)

        def choose(*kinds: Any) -> Callable[..., Any]:
            return function if field in kinds[1].fields else otherwise

        overload(either, strict=False, jit_options=KERNEL_OPTIONS)(choose)
        return cast(Function, either)

    return decorate


def compiled(function: Function, *, nogil: bool = False) -> Function:
    """Compile `function` as an entry point from Python, cached on disk until it or anything that it uses changes."""
    if numba.config.DISABLE_JIT:
        return cast(Function, interpreted(function))
    own = types.FunctionType(  # The cache renames it.
        function.__code__, function.__globals__, function.__name__, function.__defaults__, function.__closure__
    )
    own.__doc__ = function.__doc__
    options = {**_OPTIONS, "nogil": nogil}
    dispatcher = numba.njit(**options)(own)
    dispatcher._cache = Cache(own, options)
    return dispatcher


def unchecked(function: Function, *like: Any) -> Function:
    """A `compiled` function's machine code for arguments of the types of `like`, which it does not check.

    That saves over a microsecond a call. An array of another dtype, rank or order is read as if it were the same.
    """
    if numba.config.DISABLE_JIT:
        return function
    return cast(Function, function.compile(tuple(map(numba.typeof, like))))  # type: ignore[attr-defined]
