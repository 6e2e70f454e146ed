"""Parquet files, whose columns already have types."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError
from .cells import tidy
from .codes import merge_codes
from .columns import Column
from .layout import distinct, listed_rows
from .notes import Notes
from .options import MAX_UNPACKED_BYTES, Options, check_size


def read_parquet(file: Path, options: Options, notes: Notes) -> pd.DataFrame:
    """Read every row as a record. A column keeps its type unless an option asks for more."""
    data = _load(file)
    names = distinct([" ".join(str(name).split()) for name in data.columns], options, notes)
    options.check_columns(names)
    rows = pd.MultiIndex.from_product([[""], np.arange(1, len(data) + 1)])
    records = ~listed_rows(rows, options.lists["skip_rows"])
    notes.add("skipped row", "rows in skip_rows were left out", rows=rows[~records])
    if not records.any():
        raise DataError("It has no records. Check the export.")
    result = {}
    for name, (_, stored) in zip(names, data.items(), strict=True):
        values = stored[records].reset_index(drop=True)
        asked = ("text", "numbers", "dates", "fill_down", "date_format")
        coded = options.value("missing", name) or options.value("zero", name)
        plain = values.dtype.kind in "iuf" or _is_text(values.dropna())
        if (named := any(options.names(option, name) for option in asked)) or (coded and plain):
            text = stored.astype("string[pyarrow]").fillna("")
            if stored.dtype.kind == "f":
                text = text.str.removesuffix(".0")
            column = Column(tidy(text).set_axis(rows).rename(name), options)
            if not named and stored.dtype.kind == "O":
                column.kind = "text"
            column.parse({"."} if stored.dtype.kind == "f" else set(), "")
            values = column.finish(records, notes)
        categorical = isinstance(values.dtype, pd.CategoricalDtype)
        if _is_text(values.cat.categories if categorical else values):
            blank = values.str.strip().eq("").to_numpy(dtype=bool, na_value=False)
            notes.add("blanked", "'' read as missing", rows=rows[records][blank], column=name)
            values = values.mask(blank)
            if options.merge_codes:
                values = merge_codes(values, rows[records], name, notes)
        result[name] = values
    return pd.DataFrame(result)


def _is_text(values: Any) -> bool:
    return pd.api.types.infer_dtype(values) == "string"


def _load(file: Path) -> pd.DataFrame:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(file) as parquet:
            about = parquet.metadata
            check_size(about.num_rows, about.num_columns, "It")
            size = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
            if size > MAX_UNPACKED_BYTES:
                raise DataError(
                    f"It unpacks to {size / 1e6:,.0f} MB, and the limit is "
                    f"{MAX_UNPACKED_BYTES / 1e6:,.0f} MB. Save only the columns that you need."
                )
            table = parquet.read()
        for j, field in enumerate(table.schema):
            if pa.types.is_decimal(field.type):
                table = table.set_column(j, field.name, table.column(j).cast(pa.float64()))
            elif pa.types.is_date(field.type):
                table = table.set_column(j, field.name, table.column(j).cast(pa.timestamp("us")))
        data: pd.DataFrame = table.to_pandas()
    except DataError:
        raise
    except (pa.ArrowException, ValueError, KeyError, TypeError) as error:
        raise DataError(f"It is not a whole Parquet file. Export it again. ({error})") from None
    return data.reset_index(drop=not any(data.index.names))
