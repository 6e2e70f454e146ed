"""Parquet files, whose columns already have types."""

from __future__ import annotations

import io

import pandas as pd

from ..errors import DataError
from .options import MAX_UNPACKED_BYTES, check_size


def read_parquet(raw: bytes) -> pd.DataFrame:
    """Return the table, with any named index as columns."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(io.BytesIO(raw)) as parquet:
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
