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
_OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "no_cfunc_wrapper": True}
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
    entry = _linked(function)
    # numba's cache notices edits to the kernel's own file only, so the name carries the rest.
    entry.__qualname__ += f"_{_checksum(_source_files(function)):x}"
    try:
        return numba.njit(cache=True, nogil=True, **_kernels[function])(entry)
    except RuntimeError:  # No folder is writable.
        return numba.njit(nogil=True, **_kernels[function])(entry)


@functools.cache
def _subroutine(function: Any) -> Callable[..., Any]:
    import numba

    return numba.njit(no_cpython_wrapper=True, **_kernels[function])(_linked(function))


def _linked(function: Any) -> Any:
    """Return a copy of a kernel that calls the compiled forms of other kernels."""
    callees = {name: _subroutine(callee) for name, callee in _callees(function).items()}
    return types.FunctionType(function.__code__, function.__globals__ | callees)


def _callees(function: Any) -> dict[str, Any]:
    named = {name: function.__globals__.get(name) for name in function.__code__.co_names}
    return {
        name: item for name, item in named.items() if inspect.isfunction(item) and item in _kernels
    }


def _source_files(function: Any) -> set[str]:
    return {inspect.getfile(function)}.union(*map(_source_files, _callees(function).values()))


def _checksum(paths: set[str]) -> int:
    total = 0
    for path in sorted(paths):
        try:
            with open(path, "rb") as source:
                total = zlib.crc32(source.read(), total)
        except OSError:  # A zipped or frozen install has no source to edit.
            continue
    return total
