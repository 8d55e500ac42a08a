"""The answer as plain data, for comparison.json. docs/compare.md lists the keys."""

from contextlib import suppress
from typing import Any

import pandas as pd

from dashboard import __version__
from dashboard.errors import UserError
from dashboard.findings.compare.answer import Answer
from dashboard.findings.compare.options import EPOCHS, CompareOptions
from dashboard.findings.compare.sentences import findings_of
from dashboard.findings.section import Scene
from dashboard.jobs.computations.fitting import epochs_in
from dashboard.jobs.computations.selection import caveats_of
from dashboard.phrases import listed, shortened
from dashboard.population.experiment import known_levels
from dashboard.population.groups import NoAnalysisError
from dashboard.population.labels import NO_LABEL, label_names, label_of
from dashboard.recording.label_text import plain_label

FORMAT_VERSION = 1


def asked(
    scene: Scene,
    by: str | None,
    reference: str | None = None,
    epochs: list[str] | None = None,
    within: str | None = None,
    equal_durations: bool = False,
) -> CompareOptions:
    """A page falls back on a menu's first choice. A command must refuse a name that it lacks."""
    labels = label_names(scene.table)
    shared: dict[str, Any] = scene.options.model_dump(exclude_unset=True)
    shared["each"] = NO_LABEL if within is None else _known(within, labels, "label")
    if by is None:
        known = epochs_in(fitting.dataset for fitting in scene.fittings)
        first, second = (_known(name, known, "epoch") for name in epochs or ())
        durations = "equal" if equal_durations else "as_recorded"
        return CompareOptions.model_validate(
            shared | {"by": EPOCHS, "epoch_a": first, "epoch_b": second, "durations": durations}
        )
    by = _known(by, labels, "label")
    if reference is not None:
        reference = _known(reference, known_levels(label_of(scene.table, by)), by)
    return CompareOptions.model_validate(shared | {"by": by, "reference": reference or ""})


def check_question(
    by: str | None, reference: str | None, epochs: list[str] | None, equal_durations: bool
) -> None:
    """Before any work is done."""
    if (by is None) == (epochs is None):
        raise UserError(
            "Say what to compare: either a label (--by) or two epochs (--between-epochs)."
        )
    if epochs is not None and not len(epochs) == len(set(epochs)) == 2:
        raise UserError("Name two different epochs, such as wake and sleep (--between-epochs).")
    if epochs is not None and reference is not None:
        raise UserError("The first epoch is the reference, so give no other (--reference).")
    if by is not None and equal_durations:
        raise UserError("Equal durations are for comparing two epochs (--between-epochs).")


def comparison(scene: Scene) -> dict[str, Any]:
    try:
        answer = Answer.of(scene)
    except NoAnalysisError as reason:
        raise UserError(str(reason)) from None
    experiment, contrasts = answer.experiment, answer.table().to_dict("records")
    for numbers, effect in zip(contrasts, answer.effects, strict=True):
        numbers["within"] = effect.within or None
        if not effect.within:
            numbers["confounds"] = experiment.confounds(effect)
            with suppress(NoAnalysisError):
                numbers["inclusion"] = experiment.inclusion(effect)
    return {
        "version": FORMAT_VERSION,
        "tauscope": __version__,
        "simulated": bool(scene.table["simulated"].any()),
        **scene.choices(),
        "by": experiment.label,
        "sentences": [finding.sentence for finding in findings_of(answer)],
        "contrasts": without_nan(contrasts),
        "too_few": answer.lacking,
        "caveats": [*caveats_of(answer.fittings), *answer.slips],
    }


def _known(name: str, names: list[str], noun: str) -> str:
    loose = {own.casefold(): own for own in names} | {own: own for own in names}
    if found := loose.get(name := plain_label(name)) or loose.get(name.casefold()):
        return found
    cure = f"Choose from: {listed(names, 20)}" if names else "These data have none"
    raise UserError(f"There is no {noun} {shortened(name)!r}. {cure}.")


def without_nan(node: Any) -> Any:
    if isinstance(node, dict):
        return {key: without_nan(value) for key, value in node.items()}
    if isinstance(node, list):
        return [without_nan(value) for value in node]
    return None if pd.isna(node) else node
