"""From tows to a map and area totals, on a simulated trawl survey."""

import pyglmmtmb as pg
from validation.simulators import stocks

survey = stocks.drifting(seed=1, following=0)
tows = survey.data  # year, X and Y in km, and density per square km
cells = stocks.CELLS  # X, Y, area, and each cell's square km as weight
print("Simulated data")

fit = pg.fit(
    "density ~ 0 + year + field(X, Y) + field(X, Y, by=year)",
    tows,
    family="tweedie",
    factors=["year"],
    mesh=pg.Mesh(cutoff=20, cover=cells),
)
print(fit.fields())
print(pg.spatial_pattern(fit))

index = pg.index(fit, "year", over=cells, total=True, bias_correct=True)
print(index, survey.truth.rename("truth").round().to_frame().T, sep="\n")
print(pg.index(fit, "year", by="area", over=cells, total=True, bias_correct=True).table.head(8))
print(pg.mesh_sensitivity(index))
pg.plots.map(fit, cells, "year").flat[0].figure.savefig("survey_map.png")
