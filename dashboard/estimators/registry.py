"""Every estimator, by name."""

from typing import Any

from dashboard.errors import UserError
from dashboard.estimators.base import Estimator
from dashboard.estimators.isi import ISI
from dashboard.phrases import listed, shortened

ESTIMATORS: dict[str, Estimator[Any]] = {estimator.name: estimator for estimator in (ISI,)}
DEFAULT_ESTIMATOR = ISI.name


def find_estimator(name: str) -> Estimator[Any]:
    if name not in ESTIMATORS:
        raise UserError(
            f"There is no estimator {shortened(name)!r}. Choose from: {listed(ESTIMATORS)}."
        )
    return ESTIMATORS[name]
