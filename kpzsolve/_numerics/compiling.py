"""Compile a function through numba's cache on disk, and repair that cache if it is damaged."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])
#: A division by zero gives an infinity. No wrapper for callers in C is built, which saves time.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


def helper(**options: Any) -> Any:
    """A decorator for a function that only compiled ones call. It takes numba's options."""
    return register_jitable(no_cpython_wrapper=True, **_OPTIONS, **options)


def compiled(signature: str) -> Callable[[Function], Function]:
    """A decorator that compiles at once, for this signature alone."""

    def compile_now(function: Function) -> Any:
        try:
            return _through_cache(function, signature)
        except Exception:  # No folder takes the cache.
            return numba.njit(signature, nogil=True, **_OPTIONS)(function)

    return compile_now


def _through_cache(function: Callable[..., Any], signature: str) -> Any:
    """numba would run damaged machine code, so each file of code has a checksum beside it."""
    dispatcher = numba.njit(nogil=True, cache=True, **_OPTIONS)(function)
    folder, code_files = Path(str(dispatcher.stats.cache_path)), f"*.{function.__name__}-*.nbc"
    for file in folder.glob(code_files):
        if not _matches_checksum(file):
            file.unlink(missing_ok=True)
    try:
        dispatcher.compile(signature)
    except Exception:
        if not dispatcher.signatures:  # If it has one, the code was compiled but not saved.
            dispatcher.recompile()  # This replaces the unreadable index by an empty one.
            dispatcher.compile(signature)
    dispatcher.disable_compile()
    if not dispatcher.stats.cache_hits:
        with suppress(OSError):
            for file in folder.glob(code_files):
                file.with_suffix(".sha256").write_bytes(_checksum(file))
    return dispatcher


def _matches_checksum(file: Path) -> bool:
    try:
        return file.with_suffix(".sha256").read_bytes() == _checksum(file)
    except OSError:
        return False


def _checksum(file: Path) -> bytes:
    return hashlib.sha256(file.read_bytes()).hexdigest().encode()
