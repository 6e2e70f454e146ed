"""Tables of positions, held until a field says which two columns are its coordinates."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import DataError, listing
from .links import Floats
from .tables import as_frame

_ANGLE = re.compile(r"(?<![a-z])(lon|long|longitude|lng|lat|latitude|deg|degrees)(?![a-z])")
_LENGTH = re.compile(r"km|utm|easting|northing|(?<![a-z])(m|nm|nmi|metres|meters)(?![a-z])")


class Positions(NamedTuple):
    """The numeric columns of a table. An array's have no names."""

    values: Floats
    names: tuple[str, ...] = ()

    def pair(self, columns: Sequence[str], option: str, *, by_name: bool = False) -> Floats:
        """The coordinates: by name, then ignoring case, then as the only two columns that vary."""
        found = [self._place(column) for column in columns] or [None, None]
        if None in found and not (by_name and self.names):
            # R's meshes have a third coordinate of zeros.
            width = self.values.shape[1]
            free = [i for i in range(width) if width == 2 or np.ptp(self.values[:, i]) != 0]
            if len(free) == 2:
                found = [*free[:: -1 if free[1] == found[0] or free[0] == found[1] else 1]]
        if None in found or found[0] == found[1]:
            wanted = " and ".join(map(repr, columns)) or "two"
            raise DataError(
                f"The mesh's {option} must have the field's {wanted} coordinates as numbers, but "
                f"its numeric columns are {listing(self.names) or self.values.shape[1]}. "
                "Rename its columns, or give an array of two columns."
            )
        return self.values[:, np.array(found)]

    def _place(self, column: str) -> int | None:
        if column in self.names:
            return self.names.index(column)
        alike = [i for i, name in enumerate(self.names) if name.casefold() == column.casefold()]
        return alike[0] if len(alike) == 1 else None


def numeric_columns(table: Any, option: str) -> Positions:
    """Copy the numbers of a table or an array, without the row numbers that R writes to a file."""
    names: tuple[str, ...] = ()
    if isinstance(table, np.ndarray | list | tuple):
        try:
            values = np.array(table, dtype=float)
        except (TypeError, ValueError):
            values = np.empty(0)
    else:
        frame = as_frame(table, f"The mesh's {option}").infer_objects()
        used = [kind.kind in "iuf" and name != "Unnamed: 0" for name, kind in frame.dtypes.items()]
        values = frame.loc[:, used].to_numpy(dtype=float, na_value=np.nan, copy=True)
        if any(isinstance(name, str) for name in frame.columns):
            names = tuple(map(str, frame.columns[used]))
    if values.ndim != 2 or values.shape[1] < 2 or not len(values):
        raise DataError(
            f"The mesh's {option} must be a table or an array with at least one row and two "
            "columns of numbers. Convert columns of text with pd.to_numeric."
        )
    return Positions(values, names)


def finite(points: Floats) -> Floats:
    """The rows that have both coordinates."""
    points = np.asarray(points, dtype=float)
    return points[np.isfinite(points[:, 0]) & np.isfinite(points[:, 1])]


def looks_like_degrees(points: Floats, columns: Sequence[str]) -> bool:
    """Whether coordinates seem to be longitude and latitude, in either order.

    They must be in range. Then the names decide, and failing those the place: lengths that small
    are measured from an origin among the records, and degrees seldom are.
    """
    points = finite(points)
    if not len(points):
        return False
    low, high = points.min(axis=0), points.max(axis=0)
    if low.min() < -180 or high.max() > 360 or np.maximum(-low, high).min() > 90:
        return False
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", " ".join(columns)).lower()
    if _LENGTH.search(words):
        return False
    from_origin = np.hypot(*np.clip(0, low, high))
    return bool(_ANGLE.search(words) or from_origin > max(10, (high - low).max() / 2))
