"""Saved fits: a zip of fit.json and numbered .npy arrays, laid out as `format` states."""

from __future__ import annotations

import io
import json
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._version import version
from ..errors import DataError
from ..results.fit import Fit
from ..spec.options import PathLike
from .archive import Packer, unpack
from .files import atomic
from .format import FORMAT, migrated

_KIND = "pyglmmtmb fit"


def save(fit: Fit, path: PathLike) -> Path:
    packer = Packer()
    header = {"kind": _KIND, "format": FORMAT, "written_by": version(), "fit": packer(fit)}
    with (
        atomic(path) as scratch,
        zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr("fit.json", json.dumps(header, allow_nan=False))
        for number, array in enumerate(packer.arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    return Path(path).expanduser()


def load(path: PathLike, *, allow: Sequence[str] = ()) -> Fit:
    """Open a fit that `fit.save` wrote. Its tables need no R, and nothing in the file is run.

    A file cannot extend the functions that a formula may call: if the model was fitted with
    `allow=`, pass the same names here before predicting from it.
    """
    source = Path(path).expanduser()
    if not source.is_file():
        raise DataError(f"There is no saved fit at {source}. Check the path.")
    damaged = f"{source} is damaged, or is not a saved fit. Restore it from a copy, or fit again."
    try:
        with zipfile.ZipFile(source) as archive:
            # Any other decompressor would fail with an error of its own.
            methods = {member.compress_type for member in archive.infolist()}
            if not methods <= {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
                raise DataError(damaged)
            header = json.loads(archive.read("fit.json"))
            if header["kind"] != _KIND:
                raise DataError(damaged)
            if header["format"] > FORMAT:
                raise DataError(
                    f"{source} has format {header['format']}, from a newer pyglmmtmb "
                    f"({header.get('written_by')}); this one reads up to format {FORMAT}. "
                    "Upgrade pyglmmtmb to open it."
                )

            def array(number: int) -> np.ndarray:
                # Reading the member whole is what makes zipfile verify its checksum.
                stored = io.BytesIO(archive.read(f"{number}.npy"))
                return np.asarray(np.load(stored, allow_pickle=False))

            fit = unpack(migrated(header["fit"], header["format"]), array)
            if len(fit.data) != len(fit.estimates.y) or len(fit.parameters) < 1:
                raise DataError(damaged)
    except DataError:
        raise
    except PermissionError as error:
        raise DataError(f"{source} may not be read. Check its permissions.") from error
    except (
        *(zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError),
        *(LookupError, ValueError, TypeError, AttributeError),
    ) as error:
        raise DataError(damaged) from error
    loaded: Fit = replace(fit, model=fit.model.replace(allow=allow))
    return loaded
