"""An optional folder of finished fits, so that an interrupted run goes on where it stopped."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable
from pathlib import Path

from .._version import version
from ..bridge.client import versions
from ..errors import DataError
from ..records.choosing import Records
from ..results.fit import Fit
from ..spec.links import Floats
from ..spec.model import Model
from ..spec.options import PathLike
from .archive import Packer
from .format import FORMAT
from .saved import load, save


def cached(
    folder: PathLike | None,
    model: Model,
    records: Records,
    simulated: Floats | None,
    compute: Callable[[], Fit],
) -> Fit:
    """The stored fit for this model, these records and these versions, or else a new one."""
    if folder is None:
        return compute()
    packer = Packer()
    identity = packer([FORMAT, version(), versions(), model, records.given, simulated])
    digest = hashlib.sha256(json.dumps(identity).encode())
    for array in packer.arrays:
        digest.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
    path = Path(folder).expanduser() / f"{digest.hexdigest()}.fit"
    try:
        return load(path, allow=model.allow)
    except DataError:
        fit = compute()
    save(fit, path)
    return fit
