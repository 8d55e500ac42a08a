"""Changes to a stored dataset's name, labels and side tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from dashboard.readers.read import with_side_file
from dashboard.readers.repairs.trial_bounds import with_trial_bounds
from dashboard.recording.allen_labels import with_allen_labels_renewed
from dashboard.recording.contents import Recording, with_firing_rates
from dashboard.recording.label_text import plain_label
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
        before, neurons = contents.neurons, contents.neurons.copy()
        for change in self.labels:
            neurons.loc[list(change.rows), change.label] = plain_label(change.text)
        if "region" in neurons:
            moved = neurons["area"] != before["area"]
            neurons.loc[moved | neurons["area"].isin(list(self.regions)), "region"] = ""
        contents = replace(contents, neurons=neurons)
        for kind, path in self.side_tables.items():
            contents = with_side_file(contents, kind, path, add_neurons=False)
        regions = {**dataset.manifest.regions, **self.regions}
        chosen = {area: plain_label(region) for area, region in regions.items() if region.strip()}
        contents = with_allen_labels_renewed(contents, before, regions.keys() - chosen, chosen)
        if isinstance(contents, Recording):
            if "trials" in self.side_tables and "observed" not in self.side_tables:
                contents = with_trial_bounds(contents)
            neurons = with_firing_rates(contents.neurons, contents.spikes, contents.timeline)
        else:
            neurons = contents.neurons
        # The regions that a dataset opens on would hide neurons that have just been given others.
        places = neurons.filter(["area", "region"])
        is_remapped = self.regions or not places.equals(before.filter(["area", "region"]))
        opens_on = () if is_remapped else contents.default_regions
        notes = tuple(dict.fromkeys(contents.notes))
        return revise(
            dataset,
            replace(contents, neurons=neurons, notes=notes, default_regions=opens_on),
            name=dataset.manifest.name if self.name is None else self.name,
            regions=chosen,
        )
