"""What every map shares: square cells, a panel for each time, one scale of colour, and the land."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from ...diagnostics.places import positions
from ...errors import DataError, SpecError, listing
from ...logbooks.checks import check_number
from ...logbooks.projecting import recorded_projection
from ...records.columns import Integers, label, level_codes
from ...spec.links import Floats
from ...spec.positions import looks_like_degrees
from . import canvas
from .canvas import text
from .coast import land

_ROUND_SIZES = np.outer(10.0 ** np.arange(-6, 7), [1, 2, 2.5, 5]).ravel()


@dataclass(frozen=True)
class Sheet:
    """A map's coordinates. With `pacific`, longitudes are drawn from 0 to 360."""

    names: tuple[str, ...]
    degrees: bool
    pacific: bool
    crs: Any

    @classmethod
    def of(cls, tables: Sequence[pd.DataFrame], names: tuple[str, ...], crs: Any) -> Sheet:
        """The sheet for the first table. Any of them may know the projection."""
        points = positions(tables[0], names)
        if not len(points):
            raise DataError("There are no rows to map. Check any filters.")
        if crs is not None:
            return cls(names, False, False, None if crs is False else crs)
        if looks_like_degrees(points, names):
            return cls(names, True, np.ptp(points[:, 0] % 360) < np.ptp(points[:, 0]) - 1, None)
        recorded = {each for each in map(recorded_projection, tables) if each}
        return cls(names, False, False, recorded.pop() if recorded else None)

    def placed(self, points: Floats) -> Floats:
        return np.column_stack([points[:, 0] % 360, points[:, 1]]) if self.pacific else points

    def cell_size(self, points: Floats, size: float | None, across: int) -> float:
        """`size`; or a round one that gives about `across` cells, or the records' own lattice."""
        if size is not None:
            check_number(size, "size", least=1e-9)
            return float(size)
        points = self.placed(points)
        # A few stray positions should not coarsen the whole map.
        usual = np.ptp(np.quantile(points, [0.005, 0.995], axis=0), axis=0).max()
        wanted = max(usual, np.ptp(points, axis=0).max() / 5) / across or 1
        size = float(_ROUND_SIZES[np.abs(np.log(_ROUND_SIZES / wanted)).argmin()])
        # A cell must hold a whole number of a lattice's, or the map would have stripes.
        step = _lattice_step(points, size)
        return step * max(round(size / step), 1) if step else size

    def draw(
        self,
        panels: Sequence[tuple[str, Floats, Floats]],
        sides: Floats,
        scale: dict[str, Any],
        ax: Any,
        *,
        note: str = "",
        over_land: bool = False,
    ) -> Any:
        """Each panel is a title, centres and values. `scale` has label, cmap, norm and extend."""
        from matplotlib import collections, ticker, transforms

        every = self.placed(np.concatenate([centres for _, centres, _ in panels]))
        margin = sides / 2 + np.ptp(every, axis=0).max() / 30
        low, high = every.min(axis=0) - margin, every.max(axis=0) + margin
        aspect = 1 / max(np.cos(np.radians(every[:, 1].mean())), 0.1) if self.degrees else 1.0
        shape = float(np.clip(aspect * (high - low)[1] / (high - low)[0], 0.3, 1.5))
        width = {1: 5.6, 2: 4.0, 4: 4.0}.get(len(panels), 2.9 if len(panels) < 13 else 2.3)
        extra = 0.9 if len(panels) < 4 else 0.45
        axes = canvas.panels(ax, len(panels), size=(width, (width - extra) * shape + extra))
        square = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * sides / 2
        for each, (title, centres, values) in zip(axes, panels, strict=True):
            cells = collections.PolyCollection(
                [square],
                offsets=self.placed(centres),
                offset_transform=each.transData,
                transform=transforms.AffineDeltaTransform(each.transData),
                array=values,
                cmap=scale["cmap"],
                norm=scale["norm"],
                edgecolors="face",
                linewidths=0.3,
                rasterized=True,
            )
            each.add_collection(cells, autolim=False)
            each.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect=aspect)
            each.set_title(title, loc="left", fontsize="medium")
            each.spines[:].set_visible(True)
            each.locator_params(nbins=6 if len(axes) == 1 else 4)
            if self.pacific:
                each.xaxis.set_major_formatter(lambda x, _: f"{180 - (180 - x) % 360:g}")
            if self.degrees or self.crs is not None:
                land(each, self.crs, zorder=0.5 if over_land else 1.5)
        canvas.name_axes(axes, *self.names)
        for each in axes:
            each.tick_params(labelbottom=bool(each.get_xlabel()), labelleft=bool(each.get_ylabel()))
        figure = axes[0].figure
        bar = figure.colorbar(
            cells, ax=axes, extend=scale["extend"], shrink=min(0.8, 3.5 / figure.get_figheight())
        )
        bar.set_label(text(scale["label"], 100, 50))
        bar.ax.tick_params(labelsize="small")
        if bar.ax.get_yscale() == "log":
            wide = scale["norm"].vmax > 300 * scale["norm"].vmin
            bar.locator = ticker.LogLocator(subs=(1,) if wide else (1, 2, 5))
            bar.formatter = ticker.StrMethodFormatter("{x:,g}")
            bar.minorticks_off()
        if note and ax is None:
            figure.supxlabel(text(note, 300, int(14 * figure.get_figwidth())), fontsize="small")
        return canvas.drawn(axes)


def amounts_scale(values: Floats, name: str, cmap: str, log: bool | None) -> dict[str, Any]:
    """Colours for all the values: by default on a log scale if most span over tenfold."""
    from matplotlib import colors

    values = values[np.isfinite(values)]
    if not len(values):
        raise DataError("No cell has a value to draw. Check the grid, and that the fit converged.")
    positive = values[values > 0]
    possible = len(positive) and values.min() >= 0
    if log is None:
        log = bool(possible and np.quantile(positive, 0.98) > 10 * np.quantile(positive, 0.02))
    if not log:
        norm = colors.Normalize(values.min(), values.max())
        return {"label": name, "cmap": cmap, "norm": norm, "extend": "neither"}
    if not possible:
        raise SpecError("log=True needs positive values, and this map has others. Leave it out.")
    # Far below the greatest values, differences are of no weight in a total.
    least = max(positive.min(), np.quantile(positive, 0.99) / 1000)
    extend = "min" if values.min() < least else "neither"
    norm = colors.LogNorm(least, positive.max(), clip=True)
    return {"label": name, "cmap": cmap, "norm": norm, "extend": extend}


def chosen_times(levels: Sequence[Any], times: Any, time: str | None) -> Integers:
    """The places among `levels` of the times to draw."""
    if times is None:
        if len(levels) > canvas.MOST_PANELS:
            raise SpecError(f"{time} has {len(levels):,} values. Choose some to map with times=.")
        return np.arange(len(levels))
    if time is None:
        raise SpecError("times= chooses among the values of a column. Name that as time=.")
    wanted = list(times) if pd.api.types.is_list_like(times) else [times]
    found = level_codes(wanted, levels)
    if not len(found) or (found < 0).any():
        raise SpecError(f"times= must be among those of {time}: {listing(map(label, levels), 40)}.")
    return found


def _lattice_step(points: Floats, size: float) -> float:
    """The spacing of positions that are reported by square, or zero if it is far below `size`."""
    gaps = np.concatenate([np.diff(np.unique(side.round(9))) for side in points.T])
    if len(gaps) < 4 or gaps.min() < size / 20:
        return 0.0
    step = float(gaps.min().round(9))
    return step if np.allclose(gaps / step, np.rint(gaps / step), 0, 1e-4) else 0.0


def binned(points: Floats, size: float) -> Floats:
    """The centre of each point's cell. Records on a lattice lie inside cells, not on edges."""
    step = min(_lattice_step(points, size), size)
    origin = (points.min(axis=0) - step / 2) % step if step else 0
    return np.asarray(origin + size * (np.floor((points - origin) / size + 1e-9) + 0.5))


def cell_sides(centres: Floats) -> Floats:
    """The width and height of a grid's cells, from the spacing of its rows and columns."""
    centres = np.unique(centres.round(9), axis=0)
    sides = []
    for along in (0, 1):
        ordered = centres[np.lexsort((centres[:, along], centres[:, 1 - along]))]
        steps = np.diff(ordered, axis=0)
        sides.append(steps[steps[:, 1 - along] == 0, along])
    if min(map(len, sides)) > len(centres) / 4:
        return np.array([np.quantile(side, 0.25, method="nearest") for side in sides])
    if len(centres) == 1:
        return np.ones(2)
    # A turned or scattered grid: squares that reach the further of its neighbours leave no gaps.
    reach = scipy.spatial.KDTree(centres).query(centres, min(5, len(centres)))[0][:, -1]
    return np.full(2, 1.2 * np.median(reach))
