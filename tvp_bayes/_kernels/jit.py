"""How every kernel is compiled and cached."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# No "nnan" or "ninf": a failed filter must be able to say so with minus infinity.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "nsz"}}


@cache
def source_digest(module: str) -> str:
    """A hash of a kernel module's source and of the kernel modules that it imports."""
    source = Path(__file__).with_name(f"{module}.py").read_text(encoding="utf-8")
    imported = re.findall(r"^from tvp_bayes\._kernels\.(\w+) import", source, re.MULTILINE)
    text = source + "".join(source_digest(name) for name in imported)
    return hashlib.sha256(text.encode()).hexdigest()[:10]


def _cached(decorator: Callable[..., Any], function: Callable[..., Any], **options: Any) -> Any:
    # numba notices an edit to a function's own file, but not to a function that it calls in
    # another. It names cache files after __qualname__, so the digest goes there.
    function.__qualname__ += "_" + source_digest(function.__module__.rpartition(".")[2])
    try:
        return decorator(cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:  # Neither the install nor the user's cache folder can be written.
        return decorator(**_OPTIONS, **options)(function)


def kernel(function: Function) -> Function:
    """Compile on first use, keep the machine code on disk, and release the GIL."""
    return cast(Function, _cached(numba.njit, function, nogil=True, no_cfunc_wrapper=True))


def inline(function: Function) -> Function:
    """Compile a small step that only other kernels call. Python cannot call it."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(Function, numba.njit(**_OPTIONS, **options)(function))


def c_callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compile now, to a C function whose `address` another library can call."""
    return _cached(lambda **options: numba.cfunc(signature, **options), function)
