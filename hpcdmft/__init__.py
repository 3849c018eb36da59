"""LDA+DMFT for strongly correlated materials.

The names in `__all__` are the public interface; the subpackages are internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hpcdmft.errors import InputError, RunError, Stopped
from hpcdmft.version import VERSION

if TYPE_CHECKING:
    from hpcdmft.api import load, run
    from hpcdmft.result import ImpurityResult, Result

__version__ = VERSION
__all__ = ["ImpurityResult", "InputError", "Result", "RunError", "Stopped", "load", "run"]

_HOMES = {"load": "api", "run": "api", "ImpurityResult": "result", "Result": "result"}


def __getattr__(name: str) -> Any:
    """Imports on first use: the command line must set BLAS's threads before NumPy loads."""
    if name not in _HOMES:
        raise AttributeError(f"module 'hpcdmft' has no attribute {name!r}")
    return getattr(import_module(f"hpcdmft.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
