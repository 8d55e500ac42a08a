"""Changes to a stored dataset's name, labels and side tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from dashboard.readers.read import with_side_file
from dashboard.readers.repairs.trial_bounds import with_trial_bounds
from dashboard.recording.contents import Recording, with_firing_rates
from dashboard.workspace.dataset import Dataset, revise


@dataclass(frozen=True)
class Relabelling:
    rows: Sequence[int]
    label: str
    text: str


@dataclass(frozen=True)
class Edit:
    """Applied whole or not at all."""

    name: str | None = None
    labels: Sequence[Relabelling] = ()
    regions: Mapping[str, str] = field(default_factory=dict)
    """An area's region; an empty one hands the area back to the atlas."""
    side_tables: Mapping[str, Path] = field(default_factory=dict)

    def apply(self, dataset: Dataset) -> Dataset:
        contents = dataset.contents()
        neurons = contents.neurons.copy()
        for change in self.labels:
            neurons.loc[list(change.rows), change.label] = change.text.strip()
        if "region" in neurons:
            moved = neurons["area"] != contents.neurons["area"]
            neurons.loc[moved | neurons["area"].isin(list(self.regions)), "region"] = ""
        contents = replace(contents, neurons=neurons)
        for kind, path in self.side_tables.items():
            contents = with_side_file(contents, kind, path, add_neurons=False)
        if isinstance(contents, Recording):
            if "trials" in self.side_tables and "observed" not in self.side_tables:
                contents = with_trial_bounds(contents)
            neurons = with_firing_rates(contents.neurons, contents.spikes, contents.timeline)
        else:
            neurons = contents.neurons
        # The regions that a dataset opens on would hide neurons that have just been given others.
        opens_on = (
            ()
            if self.regions or any(c.label == "area" for c in self.labels)
            else contents.default_regions
        )
        notes = tuple(dict.fromkeys(contents.notes))
        regions = {**dataset.manifest.regions, **self.regions}
        return revise(
            dataset,
            replace(contents, neurons=neurons, notes=notes, default_regions=opens_on),
            name=dataset.manifest.name if self.name is None else self.name,
            regions={area: region.strip() for area, region in regions.items() if region.strip()},
        )
