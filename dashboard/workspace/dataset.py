"""One dataset's folder. docs/workspace.md describes the format."""

import hashlib
import json
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Literal

import pandas as pd
from pydantic import BaseModel, Field

from dashboard.errors import UserError
from dashboard.recording.contents import FitTable, Recording
from dashboard.recording.spikes import SpikeFile, offsets_of
from dashboard.workspace.files import replacing

FORMAT_VERSION = 1
MANIFEST = "dataset.json"
_SPIKES = "spikes.f64"


class Manifest(BaseModel, frozen=True):
    version: int = FORMAT_VERSION
    name: str
    kind: Literal["spikes", "fits"]
    created: datetime = Field(default_factory=lambda: datetime.now(UTC))
    source: str
    """The names of the files it was read from."""
    digest: str
    """Of all that a fit depends on. Names and labels are not part of it."""
    simulated: bool
    notes: tuple[str, ...]
    default_regions: tuple[str, ...]


@dataclass(frozen=True)
class Dataset:
    """Equal datasets hold equal data, so one can key a memo."""

    id: str
    folder: Path = field(compare=False)
    manifest: Manifest

    @property
    def title(self) -> str:
        """The name to show: simulated data always says so."""
        name = self.manifest.name
        unsaid = self.manifest.simulated and "simulated" not in name.casefold()
        return f"{name} (simulated)" if unsaid else name

    @property
    def has_spikes(self) -> bool:
        return self.manifest.kind == "spikes"

    @cached_property
    def neurons(self) -> pd.DataFrame:
        return self.table("neurons")

    @cached_property
    def spikes(self) -> SpikeFile:
        return SpikeFile(self.folder / _SPIKES, offsets_of(self.neurons["n_spikes"]))

    def table(self, name: Literal["neurons", "trials", "observed", "fits"]) -> pd.DataFrame:
        try:
            return pd.read_parquet(self.folder / f"{name}.parquet")
        except (OSError, ValueError):
            raise _damaged(self.id, f"{name}.parquet") from None


def open_dataset(folder: Path) -> Dataset:
    try:
        stored = json.loads((folder / MANIFEST).read_bytes())
        if stored["version"] > FORMAT_VERSION:
            raise UserError(
                f"The dataset {folder.name!r} was stored by a newer Tauscope. Upgrade to open it."
            )
        return Dataset(folder.name, folder, Manifest.model_validate(stored))
    except (OSError, ValueError, KeyError, TypeError):
        raise _damaged(folder.name, MANIFEST) from None


def write_dataset(folder: Path, contents: Recording | FitTable, name: str, source: str) -> Manifest:
    """Fill an empty folder. A recording's spike file is moved into it."""
    if isinstance(contents, Recording):
        tables = {"trials": contents.trials, "observed": contents.observed}
        digest = hashlib.sha256(contents.spikes.digest().encode())
        contents.spikes.path.replace(folder / _SPIKES)
    else:
        tables = {"fits": contents.fits}
        digest = hashlib.sha256()
    for table in (contents.neurons[["session"]], *tables.values()):
        digest.update(pd.util.hash_pandas_object(table, index=False).to_numpy().tobytes())
    for table_name, table in {"neurons": contents.neurons, **tables}.items():
        table.to_parquet(folder / f"{table_name}.parquet", index=False)
    manifest = Manifest(
        name=name,
        kind="spikes" if isinstance(contents, Recording) else "fits",
        source=source,
        digest=digest.hexdigest(),
        simulated=contents.simulated,
        notes=contents.notes,
        default_regions=contents.default_regions,
    )
    write_manifest(folder, manifest)
    return manifest


def renamed(dataset: Dataset, name: str) -> Dataset:
    manifest = dataset.manifest.model_copy(update={"name": " ".join(name.split())[:100]})
    if not manifest.name:
        raise UserError("A dataset needs a name. Type one.")
    write_manifest(dataset.folder, manifest)
    return Dataset(dataset.id, dataset.folder, manifest)


def write_manifest(folder: Path, manifest: Manifest) -> None:
    with replacing(folder / MANIFEST) as file:
        file.write(manifest.model_dump_json(indent=2).encode())


def _damaged(dataset: str, file: str) -> UserError:
    return UserError(
        f"The dataset {dataset!r} is damaged: its {file} cannot be read. Restore the workspace "
        "from a backup, or delete the dataset and import it again."
    )
