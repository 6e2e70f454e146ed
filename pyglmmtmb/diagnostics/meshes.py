"""`pg.mesh_sensitivity`: how far an index rests on its mesh."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ..comparison.remaking import need_index
from ..errors import Error, FitWarning, SpecError, warn
from ..fitting.parallel import Batch
from ..indices.grid import describe
from ..indices.result import Index
from ..results.fields import field_columns
from ..spec import options
from ..spec.mesh import Mesh
from ..spec.options import PathLike
from .common import keep_apart, plots
from .variants import Variants, changes_of, refits

_OWN = "fitted"


class MeshSensitivity(Variants):
    """`table` has a row for the fitted mesh and for each other: mesh, vertices, loglik,
    mean_change (absolute), worst_change, the time and series of that, and `shape_change`, the mean
    change that is left once each series is scaled to the index's mean. `series` has every value
    on the index's own scale."""

    @property
    def facts(self) -> dict[str, str]:
        table, facts = self.table.dropna(subset="mean_change"), {}
        for at, row in table.iterrows():
            where = describe(table.loc[[at], [self.index.time, *self.index.by]])
            facts[f"Change on the {row['mesh']} mesh"] = (
                f"{row['mean_change']:.1%} on average ({row['shape_change']:.1%} in shape alone); "
                f"at worst {row['worst_change']:+.1%}, at {where}"
            )
        return facts

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the index on each mesh; see `pg.plots.mesh_sensitivity`."""
        return plots().mesh_sensitivity(self, ax=ax)


def mesh_sensitivity(
    index: Index,
    meshes: Mapping[str, Mesh] | None = None,
    *,
    executor: Any = None,
    cache: PathLike | None = None,
    progress: bool | None = None,
) -> MeshSensitivity:
    """Make the index again on a finer and on a shifted mesh, or on the named `meshes`.

    The finer has about twice the vertices, and the shifted as many in other places. Both cover all
    that the fitted mesh does. Nothing is rescaled, since a mesh can move the level of a total.
    """
    need_index(index, "pg.mesh_sensitivity")
    fit, own = index.fit, index.fit.model.mesh
    if own is None or not field_columns(fit):
        raise SpecError("This model has no field(X, Y), so no mesh matters to it.")
    if any(key.startswith("theta_field") for key in fit.model.fix or ()):
        raise SpecError("fix= holds a field's parameters on this mesh's own scale. Leave it out.")
    keyed = (index.time, *index.by)
    keep_apart(keyed, ["vertices", "loglik", "mean_change", "worst_change", "shape_change"])
    given, notes = dict(options.mapping(meshes, "meshes", "{'coarse': pg.Mesh(20)}") or {}), []
    if _OWN in given or not all(isinstance(mesh, Mesh) for mesh in given.values()):
        raise SpecError(f"meshes= must give each pg.Mesh a name, other than {_OWN!r}.")
    for name, make in {} if given else {"finer": own.finer, "shifted": own.shifted}.items():
        try:
            given[name] = make()
        except Error as error:
            notes.append(f"There is no {name} mesh. {error}")
            warn(notes[-1], FitWarning)
    points = fit.data[list(own.columns)].to_numpy(dtype=float)
    built = {name: mesh.built(points, own.columns) for name, mesh in given.items()}
    models = {name: fit.model.replace(mesh=mesh) for name, mesh in built.items()}
    found = refits(index, "mesh", models, Batch(executor, cache, progress), rescale=False)

    built, loglik = {_OWN: own, **built}, {_OWN: fit.loglik, **found.loglik}
    table = pd.DataFrame(
        {"mesh": list(built), "vertices": [len(m.vertices) for m in built.values()]}
    )
    table["loglik"] = table["mesh"].map(loglik)
    table = table.merge(changes_of(found.series, index), "left", "mesh")
    both = found.series.dropna(subset="change")
    means = both.groupby(["mesh", *index.by], observed=True)[["estimate", "full"]].transform("mean")
    shape = ((1 + both["change"]) * means["full"] / means["estimate"] - 1).abs()
    table["shape_change"] = table["mesh"].map(shape.groupby(both["mesh"]).mean())
    return MeshSensitivity(table, found.series, index, (*notes, *found.messages))
