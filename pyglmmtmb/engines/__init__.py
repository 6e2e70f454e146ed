"""One file for each engine: what it can fit, its controls, what its numbers mean, and its R call.

The rest of the package asks these descriptions, and names no engine.
"""

from collections.abc import Mapping
from importlib import import_module

from ..spec.model import ENGINE_NAMES
from .engine import Engine

ENGINES: Mapping[str, Engine] = {
    name: import_module(f"{__name__}.{name}").ENGINE for name in ENGINE_NAMES
}
# It fits whatever no other prefers, and stands in for them where a variance must be held.
GENERAL = ENGINES["glmmtmb"]


def classical(*, mixed: bool) -> Engine:
    """The engine with glm's conventions, for a model with random terms or without."""
    return ENGINES["lme4" if mixed else "stats"]
