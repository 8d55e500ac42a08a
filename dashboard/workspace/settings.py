"""What the environment configures. docs/deployment.md lists the variables."""

import os
from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, Field, SecretStr, ValidationError

from dashboard.errors import UserError
from dashboard.phrases import shortened

PREFIX = "TAUSCOPE_"


class Configuration(BaseModel, frozen=True, allow_inf_nan=False):
    """Each field is read from `TAUSCOPE_` and its name in capitals."""

    workers: int | None = Field(default=None, ge=1)
    cache_gb: float = Field(default=5, ge=0.001)
    scheduler: str | None = None
    cluster_wait_s: float = Field(default=900, gt=0)
    token: SecretStr | None = None
    read_only: bool = False
    log_level: Annotated[
        Literal["debug", "info", "warning", "error"], BeforeValidator(str.lower)
    ] = "info"


def configuration() -> Configuration:
    """An empty variable counts as not set."""
    given = {
        name: text
        for name in Configuration.model_fields
        if (text := os.environ.get(PREFIX + name.upper(), "").strip())
    }
    try:
        return Configuration.model_validate(given)
    except ValidationError as error:
        problem = error.errors()[0]
        name, wanted = str(problem["loc"][0]), problem["msg"].removeprefix("Input ")
        raise UserError(
            f"{PREFIX}{name.upper()} is {shortened(given[name])!r}, but "
            f"{wanted.partition(', unable')[0]}. Change it, or unset it for the default."
        ) from None
