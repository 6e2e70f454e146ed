"""Read, prepare and simulate catch-and-effort records. Nothing here needs R."""

from .aggregating import aggregate
from .filters import (
    Filter,
    Screened,
    drop_duplicates,
    drop_low_effort,
    drop_missing,
    drop_outliers,
    drop_thin,
    drop_zeros,
    keep,
    screen,
)
from .fleet import core_fleet, core_fleet_table
from .gridding import grid
from .habitat import Associations, species_associations, stephens_maccall
from .joining import join
from .notes import reading_notes
from .prepare import (
    adjusted_catch,
    area_weights,
    bins,
    catch_adjustment,
    delta,
    gear_effort,
    record_counts,
    rescale,
)
from .projecting import project, projection
from .read import read_logbook
from .seasons import model_year, season
from .simulate import simulate_logbook
from .targeting import Clusters, Components, species_clusters, species_components

__all__ = [
    "Associations",
    "Clusters",
    "Components",
    "Filter",
    "Screened",
    "adjusted_catch",
    "aggregate",
    "area_weights",
    "bins",
    "catch_adjustment",
    "core_fleet",
    "core_fleet_table",
    "delta",
    "drop_duplicates",
    "drop_low_effort",
    "drop_missing",
    "drop_outliers",
    "drop_thin",
    "drop_zeros",
    "gear_effort",
    "grid",
    "join",
    "keep",
    "model_year",
    "project",
    "projection",
    "read_logbook",
    "reading_notes",
    "record_counts",
    "rescale",
    "screen",
    "season",
    "simulate_logbook",
    "species_associations",
    "species_clusters",
    "species_components",
    "stephens_maccall",
]
