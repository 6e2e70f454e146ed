"""Python values as JSON plus arrays, and back. Only listed types are built, and nothing is run."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import scipy

from ..errors import DataError
from .format import LAYOUTS, layout_of

_AS_TEXT: Mapping[str, tuple[type, Callable[[str], Any]]] = {
    "float": (float, float),
    "decimal": (Decimal, Decimal),
    "timedelta": (pd.Timedelta, pd.Timedelta),
    "time": (dt.time, dt.time.fromisoformat),
    "date": (dt.date, dt.date.fromisoformat),
}


class Packer:
    """Turns a value into JSON, and gathers its arrays in `arrays`. Each non-JSON value becomes a
    list whose first item says what it is."""

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []

    def __call__(self, value: Any) -> Any:
        if isinstance(value, np.number | np.bool_ | np.str_):
            value = value.item()
        if value is None or value is pd.NA or value is pd.NaT:
            return None
        if isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
            return value
        if isinstance(value, np.ndarray):
            self.arrays.append(np.ascontiguousarray(value))
            return ["array", len(self.arrays) - 1]
        if isinstance(value, list | tuple):
            return ["list" if isinstance(value, list) else "tuple", *map(self, value)]
        if isinstance(value, Mapping):
            return {key: self(item) for key, item in value.items()}
        if layout := layout_of(value):
            return ["object", layout.tag, self(layout.stored(value))]
        return self._tabular(value) or self._scalar(value)

    def _tabular(self, value: Any) -> list[Any] | None:
        if isinstance(value, pd.DataFrame):
            return ["frame", self(value.index), {name: self._column(value[name]) for name in value}]
        if isinstance(value, pd.RangeIndex):
            return ["range", value.start, value.stop, value.step, self(value.name)]
        if isinstance(value, pd.Index):
            levels = (value.get_level_values(at).to_series() for at in range(value.nlevels))
            return ["index", self(list(value.names)), *map(self._column, levels)]
        if scipy.sparse.issparse(value):
            matrix = value.tocsc()
            return [
                "sparse",
                *map(self, (matrix.data, matrix.indices, matrix.indptr, matrix.shape)),
            ]
        return None

    def _column(self, series: pd.Series) -> list[Any]:
        dtype = series.dtype
        if isinstance(dtype, np.dtype) and dtype.kind in "iufbMm":
            return self(series.to_numpy())  # type: ignore[no-any-return]
        if isinstance(dtype, pd.CategoricalDtype):
            codes = series.cat.codes.to_numpy()
            return ["categorical", self(codes), self(series.cat.categories), bool(dtype.ordered)]
        codes, values = pd.factorize(series)
        return ["coded", self(codes), self(list(values)), str(dtype)]

    def _scalar(self, value: Any) -> list[Any]:
        if isinstance(value, dt.datetime):
            return ["timestamp", value.isoformat()]
        if isinstance(value, pd.Period):
            return ["period", value.ordinal, value.freqstr]
        if isinstance(value, pd.Interval):
            return ["interval", self(value.left), self(value.right), value.closed]
        for tag, (kind, _) in _AS_TEXT.items():
            if isinstance(value, kind):
                return [tag, str(value)]
        raise DataError(
            f"A {type(value).__name__} ({value!r}) in the data or their index cannot be saved. "
            "Make those values text or numbers, and fit again."
        )


def unpack(packed: Any, arrays: Callable[[int], np.ndarray]) -> Any:
    """The inverse of `Packer`. The only classes that it builds are those of the format."""

    def index(names: Any, *levels: Any) -> pd.Index:
        if len(levels) > 1:
            return pd.MultiIndex.from_arrays([read(level) for level in levels], names=read(names))
        return pd.Index(read(levels[0]), name=read(names)[0], tupleize_cols=False)

    def coded(codes: Any, values: Any, dtype: str) -> Any:
        series = pd.Series([*read(values), None], dtype=object).take(read(codes))
        try:
            # pandas 2 reads "str" as an order to turn a missing value into text.
            return series if dtype == "str" and series.isna().any() else series.astype(dtype)  # type: ignore[call-overload]
        except (TypeError, ValueError, NotImplementedError):
            return series.infer_objects()

    def frame(rows: Any, columns: Mapping[str, Any]) -> pd.DataFrame:
        series = {k: pd.Series(read(v)).reset_index(drop=True) for k, v in columns.items()}
        return pd.DataFrame(series).set_axis(read(rows))

    builders: Mapping[str, Callable[..., Any]] = {
        **{tag: parse for tag, (_, parse) in _AS_TEXT.items()},
        "array": arrays,
        "list": lambda *items: list(map(read, items)),
        "tuple": lambda *items: tuple(map(read, items)),
        "object": lambda name, fields: LAYOUTS[name].built(read(fields)),
        "frame": frame,
        "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=read(name)),
        "index": index,
        "coded": coded,
        "categorical": lambda codes, levels, ordered: pd.Categorical.from_codes(
            read(codes), read(levels), ordered
        ),
        "sparse": lambda *parts: scipy.sparse.csc_array(
            tuple(map(read, parts[:3])), shape=read(parts[3])
        ),
        "timestamp": pd.Timestamp,
        "period": lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
        "interval": lambda left, right, closed: pd.Interval(read(left), read(right), closed),
    }

    def read(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: read(item) for key, item in value.items()}
        if not isinstance(value, list):
            return value
        built = builders[value[0]](*value[1:])
        if value[0] == "sparse":
            built.check_format(full_check=True)
        return built

    return read(packed)
