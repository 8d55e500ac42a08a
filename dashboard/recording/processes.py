"""Further processes with a known timescale, on which estimators are put to the test."""

import numpy as np

from dashboard.recording.simulate import poisson_train
from dashboard.recording.spikes import Floats

_WARM_UP_TAUS = 10
_STEPS_PER_TAU = 20


def hawkes_train(
    rng: np.random.Generator, rate_hz: float, duration_s: float, tau_s: float, branching: float
) -> Floats:
    """Each spike causes `branching` more on average, so that the whole decays with `tau_s`."""
    warm_up_s = _WARM_UP_TAUS * tau_s
    generations = [poisson_train(rng, rate_hz * (1 - branching), duration_s + warm_up_s)]
    while len(parents_s := generations[-1]):
        origins_s = np.repeat(parents_s, rng.poisson(branching, len(parents_s)))
        generations.append(origins_s + rng.exponential(tau_s * (1 - branching), len(origins_s)))
    times_s = np.sort(np.concatenate(generations)) - warm_up_s
    return times_s[(times_s >= 0) & (times_s < duration_s)]


def diffusing_train(
    rng: np.random.Generator, rate_hz: float, duration_s: float, tau_s: float, contrast: float
) -> Floats:
    """A doubly stochastic train whose autocorrelogram is `1 + contrast * exp(-lag / tau)`.

    The rate is a mean of squared Ornstein-Uhlenbeck processes: it wanders, without jumps.
    """
    from scipy.signal import lfilter

    step_s, n_terms = tau_s / _STEPS_PER_TAU, max(1, round(2 / contrast))
    kept = np.exp(-step_s / (2 * tau_s))
    noise = rng.standard_normal((n_terms, int(duration_s / step_s) + 1))
    noise[:, 1:] *= np.sqrt(1 - kept**2)
    wander = (lfilter([1], [1, -kept], noise) ** 2).mean(axis=0)
    depth = min(1, np.sqrt(contrast * n_terms / 2))
    counts = rng.poisson(rate_hz * step_s * (1 + depth * (wander - 1)))
    times_s = np.sort(
        (np.repeat(np.arange(len(counts)), counts) + rng.random(counts.sum())) * step_s
    )
    return times_s[times_s < duration_s]


def switching_train(
    rng: np.random.Generator, rate_hz: float, duration_s: float, tau_s: float, contrast: float
) -> Floats:
    """The same autocorrelogram, from a rate that switches between silence and a high state."""
    redraws_s = poisson_train(rng, 1 / tau_s, duration_s)
    is_high = rng.random(len(redraws_s) + 1) < 1 / (1 + contrast)
    candidates_s = poisson_train(rng, rate_hz * (1 + contrast), duration_s)
    return candidates_s[is_high[redraws_s.searchsorted(candidates_s)]]
