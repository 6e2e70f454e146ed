"""Choose rpy2's version at install time, from the R on the machine, which pip cannot see."""

import importlib.util
import os
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from hatchling.metadata.plugin.interface import MetadataHookInterface


def rpy2_requirement(root: str) -> str:
    """Ask the package's own code, loaded alone because the dependencies are not there yet."""
    source = Path(root, "pyglmmtmb/bridge/locate.py")
    spec = importlib.util.spec_from_file_location("_locate", source)
    assert spec is not None and spec.loader is not None
    locate = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(locate)
    home = None if os.environ.get("PYGLMMTMB_ANY_R") == "1" else locate.find_r_home()
    return locate.rpy2_requirement(locate.read_r_version(home))


class Dependencies(MetadataHookInterface):
    """Add the right rpy2 to the dependencies listed in pyproject.toml."""

    def update(self, metadata: dict[str, Any]) -> None:
        metadata["dependencies"] = [*self.config["dependencies"], rpy2_requirement(self.root)]


class DynamicSdist(BuildHookInterface):
    """Mark an sdist's dependencies Dynamic, or the builder's R would decide for every user."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self.metadata.core.dynamic.append("dependencies")
        # hatchling takes any that PKG-INFO lists as final, Dynamic or not, and runs no hook.
        self.metadata.core.dependencies.clear()
        for requirements in self.metadata.core.optional_dependencies.values():
            requirements.clear()
