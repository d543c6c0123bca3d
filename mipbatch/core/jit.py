"""How kernels are compiled: cached, without the GIL, and announced."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from mipbatch.core.budget import CLOCK

_F = TypeVar("_F", bound=Callable[..., Any])
_log = logging.getLogger("mipbatch")


def _compile(function: _F, **options: Any) -> _F:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(_F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the package nor the user's cache folder can be written
        return cast(_F, numba.njit(**options)(function))


def kernel(function: _F) -> _F:
    """A compiled function that Python calls, or one that allocates arrays."""
    return _compile(function, _nrt=True)


def helper(function: _F) -> _F:
    """A compiled function that only kernels call and that allocates nothing.

    It runs without reference counting, which would otherwise dominate calls that pass many arrays.
    """
    return _compile(function, _nrt=False, no_cpython_wrapper=True, forceinline=True)


class _Announcer(event.Listener):
    announced = False

    def on_start(self, compilation: Any) -> None:
        if self._is_ours(compilation):
            CLOCK.enter()
            if not self.announced:
                self.announced = True
                _log.warning("Compiling for this machine. This happens once and can take a minute or two.")

    def on_end(self, compilation: Any) -> None:
        if self._is_ours(compilation):
            CLOCK.leave()

    @staticmethod
    def _is_ours(compilation: Any) -> bool:
        return str(compilation.data["dispatcher"].py_func.__module__).startswith("mipbatch.")


event.register("numba:compile", _Announcer())
