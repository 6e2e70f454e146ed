"""R's glmmTMB, lme4 and mgcv from Python, and standardised CPUE indices from fisheries logbooks.

Importing the package starts no R. R runs in a worker process, from the first call that needs it.
The public names are listed in __init__.pyi.
"""

import sys
from types import ModuleType

import lazy_loader

from . import _version

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


class _Package(ModuleType):
    @property
    def __version__(self) -> str:
        return _version.version()

    def __setattr__(self, name: str, value: object) -> None:
        # Importing one of these subpackages would otherwise hide the function of the same name.
        if not (name in ("crosscheck", "report") and isinstance(value, ModuleType)):
            super().__setattr__(name, value)


sys.modules[__name__].__class__ = _Package
