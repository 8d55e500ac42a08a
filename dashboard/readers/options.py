"""What a user can tell the readers, and how the readers report back."""

from collections.abc import Callable
from typing import Literal

from pydantic import BaseModel, Field

TimeUnit = Literal["s", "ms", "us", "samples"]

Progress = Callable[[str, float], None]
"""Called with what is being done and the share of it that is finished."""


def no_progress(stage: str, share: float) -> None:
    pass


class ReadOptions(BaseModel, frozen=True, extra="forbid", allow_inf_nan=False):
    """Each overrides what the files say; None leaves it to them."""

    time_unit: TimeUnit | None = None
    sampling_rate_hz: float | None = Field(default=None, gt=0)
    species: str | None = None
    area: str | None = None
    encoding: str | None = None
