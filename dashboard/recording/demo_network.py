"""What the neurons of one session of the demo share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import BaseModel

from dashboard.recording import simulate
from dashboard.recording.intervals import within
from dashboard.recording.simulate import SharedJumps
from dashboard.recording.spikes import Floats, Integers

_HIGHEST_VALUE = 5

# In an area whose synchrony is 1.
_LOCAL_JUMPS_HZ = 0.6
_LOCAL_SHARE = 0.35
_SYNCHRONOUS_SHARE = 0.3


class Link(BaseModel, extra="forbid"):
    regions: tuple[str, str]
    rate_hz: float
    share: float
    during_s: tuple[float, float] | None = None
    lead_ms: float = 0


class NetworkRecipe(BaseModel, extra="forbid"):
    value_regions: list[str]
    value_response_s: float
    links: list[Link]


@dataclass(frozen=True)
class Network:
    recipe: NetworkRecipe
    synchrony: Mapping[str, float]
    """By region, as are `pools` and `moments_s`."""
    pools: Mapping[str, list[SharedJumps]]
    moments_s: Mapping[str, Floats]
    onsets_s: Floats
    values: Integers

    @classmethod
    def of(
        cls,
        rng: np.random.Generator,
        recipe: NetworkRecipe,
        synchrony: Mapping[str, float],
        onsets_s: Floats,
        duration_s: float,
    ) -> Self:
        def pool(rate_hz: float, share: float, spans_s: Floats | None = None) -> SharedJumps:
            times_s = simulate.poisson_train(rng, rate_hz, duration_s)
            times_s = times_s if spans_s is None else within(times_s, spans_s)
            return SharedJumps(times_s, rate_hz, share, spans_s)

        pools = {
            region: [pool(_LOCAL_JUMPS_HZ * level, _LOCAL_SHARE * level)]
            for region, level in synchrony.items()
        }
        for link in recipe.links:
            leader, follower = link.regions
            if leader in pools and follower in pools:
                spans_s = onsets_s[:, None] + link.during_s if link.during_s else None
                shared = pool(link.rate_hz, link.share, spans_s)
                pools[leader].append(shared)
                pools[follower].append(shared.delayed(link.lead_ms / 1000))
        moments_s = {
            region: simulate.synchronous_moments(rng, _SYNCHRONOUS_SHARE * level, duration_s)
            for region, level in synchrony.items()
        }
        values = rng.integers(1, _HIGHEST_VALUE + 1, len(onsets_s))
        return cls(recipe, synchrony, pools, moments_s, onsets_s, values)

    def value_response_s(self, rng: np.random.Generator, region: str) -> Floats:
        """One neuron's response on each trial. It rises with the value, or falls with it."""
        if region not in self.recipe.value_regions:
            return np.zeros(len(self.values))
        rising = (self.values - 1) / (_HIGHEST_VALUE - 1)
        return self.recipe.value_response_s * (rising if rng.random() < 0.5 else 1 - rising)
