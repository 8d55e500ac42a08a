"""One dataset's folder. docs/workspace.md describes the format."""

import hashlib
import json
import shutil
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Self

import pandas as pd
from pydantic import BaseModel, Field

from dashboard.errors import UserError
from dashboard.recording.conditions import Conditions, conditions_of
from dashboard.recording.contents import FitTable, Recording
from dashboard.recording.maps import AnyContents, InputMaps
from dashboard.recording.spikes import SpikeFile, offsets_of
from dashboard.recording.timeline import Timeline
from dashboard.workspace.files import flush_to_disk, replacing

FORMAT_VERSION = 2
"""Only maps need it. The other kinds stay at 1, so that an older Tauscope opens them."""
MANIFEST = "dataset.json"
_SPIKES = "spikes.f64"
_TIMELINE_TABLES = ("observed", "trials", "epochs")
_LONGEST_NAME = 100


class Manifest(BaseModel, frozen=True):
    version: int = 1
    name: str
    kind: Literal["spikes", "fits", "maps"]
    created: datetime = Field(default_factory=lambda: datetime.now(UTC))
    source: str
    """The names of the files it was read from."""
    input_hashes: dict[str, str] = {}
    """The SHA-256 of those files."""
    revision: int = 0
    """Which folder of tables is current. Replacing the manifest switches them all at once."""
    spike_digest: str = ""
    digest: str = ""
    """Of all that a fit depends on. Names and labels are not part of it."""
    simulated: bool = False
    notes: tuple[str, ...] = ()
    default_regions: tuple[str, ...] = ()
    regions: dict[str, str] = {}
    """Areas whose region the user chose, in place of the atlas's."""


@dataclass(frozen=True)
class Dataset:
    """Equal datasets hold equal data, so one can key a memo."""

    id: str
    folder: Path = field(compare=False)
    manifest: Manifest
    trials_where: Conditions = ()
    """Which trials are analysed; empty for all. See `keeping`."""

    def __hash__(self) -> int:
        return hash((self.id, self.manifest.created, self.manifest.revision, self.trials_where))

    def keeping(self, trials_where: Iterable[Sequence[str]] | None) -> Self:
        """With only some of its trials. Its digest differs, and so do the keys of its results."""
        if not (conditions := conditions_of(trials_where or ())):
            return self
        digest = hashlib.sha256(json.dumps([self.manifest.digest, conditions]).encode()).hexdigest()
        manifest = self.manifest.model_copy(update={"digest": digest} if self.has_spikes else {})
        return replace(self, manifest=manifest, trials_where=conditions)

    @property
    def title(self) -> str:
        """The name to show: simulated data always says so."""
        name = self.manifest.name
        unsaid = self.manifest.simulated and "simulated" not in name.casefold()
        return f"{name} (simulated)" if unsaid else name

    @property
    def has_spikes(self) -> bool:
        return self.manifest.kind == "spikes"

    @property
    def has_maps(self) -> bool:
        """Such a dataset is set apart wherever neurons are selected for fitting."""
        return self.manifest.kind == "maps"

    @cached_property
    def neurons(self) -> pd.DataFrame:
        """As stored, but with the regions that the user chose."""
        neurons = self._table("neurons")
        if not self.manifest.regions:
            return neurons
        chosen = neurons["area"].map(self.manifest.regions).astype("str")
        return neurons.assign(region=chosen.fillna(neurons.get("region", "")))

    @cached_property
    def spikes(self) -> SpikeFile:
        spikes = SpikeFile(self.folder / _SPIKES, offsets_of(self.neurons["n_spikes"]))
        if not spikes.is_whole():
            raise _damaged(self.id, _SPIKES)
        return spikes

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(*map(self._table, _TIMELINE_TABLES)).keeping(self.trials_where)

    @cached_property
    def fits(self) -> pd.DataFrame:
        return self._table("fits")

    @cached_property
    def maps(self) -> InputMaps:
        return InputMaps(**{name: self._table(name) for name in ("neurons", "grids", "sites")})

    @cached_property
    def brought_verdicts(self) -> pd.DataFrame | None:
        """Those that were in the file it was imported from."""
        is_stored = (_tables(self.folder, self.manifest.revision) / "verdicts.parquet").exists()
        return self._table("verdicts") if is_stored else None

    def contents(self) -> AnyContents:
        shared = self.manifest.model_dump(include={"notes", "simulated", "default_regions"})
        shared |= {"neurons": self._table("neurons"), "verdicts": self.brought_verdicts}
        if self.has_spikes:
            return Recording(**shared, spikes=self.spikes, timeline=self.timeline.whole)
        if self.has_maps:
            return replace(self.maps, **shared)
        return FitTable(**shared, fits=self.fits)

    def _table(self, name: str) -> pd.DataFrame:
        try:
            return pd.read_parquet(_tables(self.folder, self.manifest.revision) / f"{name}.parquet")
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


def write_dataset(
    folder: Path, contents: AnyContents, name: str, source: str, **more: Any
) -> Dataset:
    """Make a new dataset's folder. A recording's spike file is moved into it."""
    folder.mkdir(mode=0o700)
    manifest = Manifest(name=name, source=source, **kind_of(contents))
    if isinstance(contents, Recording):
        spike_digest = contents.spikes.digest()
        manifest = manifest.model_copy(update={"spike_digest": spike_digest})
        contents.spikes.path.replace(folder / _SPIKES)
    return revise(Dataset(name, folder, manifest), contents, **more)


def revise(dataset: Dataset, contents: AnyContents, **changes: Any) -> Dataset:
    """Store new tables, and `changes` to the manifest. The spikes stay as they are."""
    folder, revision = dataset.folder, dataset.manifest.revision + 1
    name, tables = plain_name(changes.pop("name", dataset.manifest.name)), contents.tables()
    digest = content_digest(dataset.manifest.spike_digest, contents)

    place = _tables(folder, revision)
    shutil.rmtree(place, ignore_errors=True)
    place.mkdir()
    if contents.verdicts is not None:
        tables["verdicts"] = contents.verdicts
    for table_name, table in tables.items():
        table.to_parquet(place / f"{table_name}.parquet", index=False)
        flush_to_disk(place / f"{table_name}.parquet")
    flush_to_disk(place)
    changes |= {"name": name, "revision": revision, "digest": digest}
    changes |= {key: getattr(contents, key) for key in ("notes", "simulated", "default_regions")}
    manifest = dataset.manifest.model_copy(update=changes)
    with replacing(folder / MANIFEST) as file:
        file.write(manifest.model_dump_json(indent=2).encode())
    flush_to_disk(folder)
    # The last revision stays, for requests that are still reading it.
    shutil.rmtree(_tables(folder, revision - 2), ignore_errors=True)
    return Dataset(dataset.id, folder, manifest)


def kind_of(contents: AnyContents) -> dict[str, Any]:
    """What the manifest says of it."""
    if isinstance(contents, InputMaps):
        return {"kind": "maps", "version": FORMAT_VERSION}
    return {"kind": "spikes" if isinstance(contents, Recording) else "fits"}


def plain_name(name: str) -> str:
    if not name.strip():
        raise UserError("A dataset needs a name. Type one.")
    return " ".join(name.split())[:_LONGEST_NAME]


def content_digest(spike_digest: str, contents: AnyContents) -> str:
    tables = {**contents.tables(), "neurons": contents.neurons[["session"]]}
    return tables_digest(spike_digest, tables.values())


def tables_digest(prefix: str, tables: Iterable[pd.DataFrame]) -> str:
    digest = hashlib.sha256(prefix.encode())
    for table in tables:
        digest.update(json.dumps([len(table), *table.columns]).encode())
        digest.update(pd.util.hash_pandas_object(table, index=False).to_numpy().tobytes())
    return digest.hexdigest()


def _tables(folder: Path, revision: int) -> Path:
    return folder / f"tables-{revision}"


def _damaged(dataset: str, file: str) -> UserError:
    return UserError(
        f"The dataset {dataset!r} is damaged: its {file} cannot be read. Restore the workspace "
        "from a backup, or delete the dataset and import it again."
    )
