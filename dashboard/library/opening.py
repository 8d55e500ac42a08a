"""From a public function's source and keywords to the analysis."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_limits

from dashboard.errors import UserError
from dashboard.estimators.registry import configured
from dashboard.library.analysis import Analysis, Voice, analyse
from dashboard.library.choices import Choices
from dashboard.library.door import VOICE, warn
from dashboard.library.fits import Source, are_fits, as_kept, source_of
from dashboard.library.keywords import EstimatorKeywords, GroupKeywords, among, checked, choices_of
from dashboard.library.recording import Recording, recording_of
from dashboard.phrases import listed

if TYPE_CHECKING:
    from dashboard.findings.section import Scene

_ALREADY_TOLD = Voice(lambda text: None, warn, lambda text: None)


def opened(source: Any, options: Mapping[str, Any], *, hashed: bool = False) -> Source:
    """With its choices. `options` have been `checked`."""
    choices = choices_of(options)
    if not are_fits(source):
        configured(choices.estimator, choices.settings)  # A slip shows before the files are read.
        return Source(recording_of(source, options, hashed=hashed), choices)
    if late := among(options, EstimatorKeywords):
        raise UserError(
            f"These neurons are already fitted, so {listed(late)} cannot apply. Give the recording "
            "instead of its fits."
        )
    found = source_of(source)
    before = found.choices or Choices()
    choices = replace(
        before,
        limits={**before.limits, **choices.limits},
        intervals=before.intervals or choices.intervals,
        regions=choices.regions or before.regions,
        where=choices.where or before.where,
        group_by=choices.group_by,
        colour_by=choices.colour_by,
    )
    return Source(recording_of(found.recording, options), choices, found.kept)


def analysed(
    source: Any, options: Mapping[str, Any], *, hashed: bool = False
) -> tuple[Recording, Analysis]:
    found = opened(source, options, hashed=hashed)
    recording, choices = found.recording, found.choices or Choices()
    host = recording._host(options.get("workers"))
    if found.kept is None:
        return recording, analyse(recording._datasets, choices, host, VOICE)
    has_spikes = any(item.has_spikes for item in recording._datasets)
    analysis = analyse(recording._datasets, choices, host, _ALREADY_TOLD if has_spikes else VOICE)
    return recording, as_kept(analysis, found.kept, choices_of(options).limits)


@contextmanager
def opened_scene(source: Any, options: Mapping[str, Any]) -> Iterator["Scene"]:
    """For a `public` function that takes `GroupKeywords`."""
    analysis = analysed(source, checked(options, GroupKeywords))[1]
    with as_in_a_command():
        yield analysis.scene()


@contextmanager
def as_in_a_command() -> Iterator[None]:
    """BLAS rounds differently on more threads."""
    import scipy.linalg  # noqa: F401  It must be loaded to be limited.

    with threadpool_limits(1):
        yield
