"""The saved format: each kind of object, the keys that it is stored under, and the migrations.

The tags and keys below are the format, and the classes are free to change. To rename a field,
write "key=attribute". To add, remove or redefine a key, raise FORMAT and add a migration.
The `design` of a part or a block is R's recipe for its rows, which bridge/r/design.R must go on
reading as it was written.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from ..records.encoding import Encoding, Variable
from ..results.covariance import Covariance
from ..results.estimates import Block, Convergence, Estimates, Part
from ..results.fit import Fit
from ..spec.expression import Call, Constant, Name
from ..spec.families import Tweedie
from ..spec.links import PowerLink
from ..spec.mesh import Mesh
from ..spec.model import Model

FORMAT = 3


class Layout:
    def __init__(self, tag: str, kind: type, keys: str) -> None:
        self.tag, self.kind = tag, kind
        self.attributes = {key.split("=")[0]: key.split("=")[-1] for key in keys.split()}

    def stored(self, value: object) -> dict[str, Any]:
        return {key: getattr(value, name) for key, name in self.attributes.items()}

    def built(self, stored: Mapping[str, Any]) -> Any:
        return self.kind(**{name: stored[key] for key, name in self.attributes.items()})


class MeshLayout(Layout):
    """A recipe has a cutoff and perhaps a cover, and a built mesh has vertices and triangles."""

    def stored(self, value: Any) -> dict[str, Any]:
        return {key: value.stored().get(key) for key in self.attributes}

    def built(self, stored: Mapping[str, Any]) -> Any:
        return Mesh.from_stored({k: stored[k] for k in self.attributes if stored[k] is not None})


_LAYOUTS = (
    Layout("Fit", Fit, """model engine link reml data rows dropped notes versions encoding
        estimates effort"""),
    Layout("Model", Model, """formula family link factors reference contrasts zi disp presence
        turnover weights reml method engine control knots start fix priors matrices mesh
        allow timeout"""),
    MeshLayout("Mesh", Mesh, "cutoff columns built cover vertices triangles"),
    Layout("Tweedie", Tweedie, "power"),
    Layout("PowerLink", PowerLink, "theta"),
    Layout("Encoding", Encoding, "variables"),
    Layout("Variable", Variable, "token column role label levels known"),
    Layout("Call", Call, "function args names"),
    Layout("Constant", Constant, "values"),
    Layout("Name", Name, "name"),
    Layout("Estimates", Estimates, """names kinds values status b covariance parts blocks response
        y size weights loglik df convergence route"""),
    Layout("Part", Part, "design terms null eta offset rays"),
    Layout("Block", Block, """part group grouping structure names design levels start sigma
        jacobian params term held"""),
    Layout("Convergence", Convergence, "optimiser message hessian step"),
    Layout("Covariance", Covariance, "V H G loadings direct conditional"),
)  # fmt: skip
LAYOUTS = {layout.tag: layout for layout in _LAYOUTS}


def layout_of(value: object) -> Layout | None:
    return next((layout for layout in _LAYOUTS if type(value) is layout.kind), None)


def _from_1(tag: str, stored: dict[str, Any]) -> dict[str, Any]:
    """Format 1 had no effort, turnover=, separation beyond cells, or variance held at zero."""
    added: dict[str, dict[str, Any]] = {
        "Fit": {"effort": None},
        "Model": {"turnover": None},
        "Part": {"rays": None},
        "Block": {"term": 0, "held": ["tuple"]},
    }
    return added.get(tag, {}) | stored


def _from_2(tag: str, stored: dict[str, Any]) -> dict[str, Any]:
    """Format 2 had no knots= or mesh=. Its smooths are read as they are, by bridge/r/smooths.R."""
    return {"knots": None, "mesh": None} | stored if tag == "Model" else stored


# Each takes one object's tag and its keys in that format, and gives its keys in the next.
_MIGRATIONS: Mapping[int, Callable[[str, dict[str, Any]], dict[str, Any]]] = {
    1: _from_1,
    2: _from_2,
}


def migrated(packed: Any, written: int) -> Any:
    """The JSON of a fit that was written in some format, in the present one."""
    if isinstance(packed, dict):
        return {key: migrated(value, written) for key, value in packed.items()}
    if not isinstance(packed, list) or written == FORMAT:
        return packed
    packed = [migrated(value, written) for value in packed]
    if packed[0] == "object":
        for number in range(written, FORMAT):
            packed[2] = _MIGRATIONS[number](packed[1], packed[2])
    return packed
