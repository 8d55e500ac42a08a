"""What is to be compared."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from dashboard.errors import UserError
from dashboard.library.choices import known_label

if TYPE_CHECKING:
    from dashboard.findings.section import Scene


@dataclass(frozen=True)
class Question:
    by: str | None
    reference: str | None
    between_epochs: list[str] | None
    within: str | None
    equal_durations: bool

    @classmethod
    def of(
        cls, by: Any, reference: Any, between_epochs: Any, within: Any, equal_durations: bool
    ) -> Self:
        """Epochs may come as one text, with a comma between."""
        epochs = between_epochs
        if epochs is not None:
            is_text = isinstance(epochs, str) or not isinstance(epochs, Iterable)
            epochs = [str(name).strip() for name in (str(epochs).split(",") if is_text else epochs)]
        by, reference, within = (
            own if own is None else str(own) for own in (by, reference, within)
        )
        return cls(by, reference, epochs, within, bool(equal_durations))

    @property
    def is_asked(self) -> bool:
        return any(vars(self).values())

    def check(self, epoch: str | None) -> None:
        from dashboard.findings.compare.export import check_question

        check_question(self.by, self.reference, self.between_epochs, self.equal_durations)
        if epoch is not None and self.between_epochs:
            raise UserError("Two epochs are being compared, so choose no other (--epoch).")

    def put_to(self, scene: "Scene") -> "Scene":
        from dashboard.findings.circuits.options import CircuitOptions, labels_of
        from dashboard.findings.compare.export import asked

        if not self.is_asked:
            return scene
        if self.by and not scene.fittings:
            by = known_label(self.by, list(labels_of(scene.maps)), "--by")
            return replace(scene, options=CircuitOptions(by=by, reference=self.reference or ""))
        if self.between_epochs and not any(own.dataset.has_spikes for own in scene.fittings):
            raise UserError(
                "Comparing epochs needs spikes. Give the recording, not a table of fits."
            )
        options = asked(
            scene, self.by, self.reference, self.between_epochs, self.within, self.equal_durations
        )
        return replace(scene, options=options)
