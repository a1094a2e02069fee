"""Compile the hot loops with numba on first use, or run them as plain Python without it."""

import functools
import inspect
import types
import zlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# These two flags let sums vectorise. The other fast-math flags would drop infinities.
_OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
_kernels: dict[Callable[..., Any], dict[str, Any]] = {}


def kernel(function: Function) -> Function:
    """Mark a function as compilable, so that other kernels may call it. It stays plain Python.

    It may create no array, which spares numba from counting references to those it is given.
    That counting would take several times as long as the arithmetic.
    """
    _kernels[function] = {**_OPTIONS, "_nrt": False}
    return function


def allocating_kernel(function: Function) -> Function:
    """Mark a function as a kernel that creates arrays."""
    _kernels[function] = {**_OPTIONS, "_nrt": True}
    return function


def compiled(function: Function) -> Function:
    """Return the compiled form of a kernel, or the kernel itself where numba is missing."""
    return cast(Function, _dispatcher(function))


@functools.cache
def _dispatcher(function: Any) -> Callable[..., Any]:
    try:
        import numba
    except ImportError:
        # Compiled code overflows to infinity in silence, and the kernels count on that.
        return np.errstate(all="ignore")(function)
    called = _called_kernels(function)
    for callee in called:
        _register(callee)
    # numba's cache notices edits to the kernel's own file only, so the name carries the rest.
    entry = types.FunctionType(function.__code__, function.__globals__)
    entry.__qualname__ += f"_{_checksum({inspect.getfile(callee) for callee in called}):x}"
    options = {**_kernels[function], "nogil": True, "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **options)(entry)
    except RuntimeError:  # No folder is writable.
        return numba.njit(**options)(entry)


@functools.cache
def _register(function: Callable[..., Any]) -> None:
    from numba.extending import register_jitable

    register_jitable(**_kernels[function])(function)


def _called_kernels(function: Any) -> set[Callable[..., Any]]:
    named = (function.__globals__.get(name) for name in function.__code__.co_names)
    direct = {item for item in named if inspect.isfunction(item) and item in _kernels}
    return direct.union(*map(_called_kernels, direct))


def _checksum(paths: set[str]) -> int:
    total = 0
    for path in sorted(paths):
        try:
            with open(path, "rb") as source:
                total = zlib.crc32(source.read(), total)
        except OSError:  # A zipped or frozen install has no source to edit.
            continue
    return total
