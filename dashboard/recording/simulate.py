"""Simulated spike trains whose timescale is known."""

import numpy as np

from dashboard.recording.spikes import Floats


def poisson_train(rng: np.random.Generator, rate_hz: float, duration_s: float) -> Floats:
    """A train with no timescale at all."""
    return np.sort(rng.uniform(0, duration_s, rng.poisson(rate_hz * duration_s)))


def fluctuating_train(
    rng: np.random.Generator, rate_hz: float, duration_s: float, tau_s: float, contrast: float
) -> Floats:
    """A doubly stochastic train whose autocorrelogram is `1 + contrast * exp(-lag / tau)`.

    The rate is shot noise: it jumps at random moments and each jump decays with `tau_s`.
    """
    jump_rate_hz = 1 / (2 * tau_s * contrast)
    warm_up_s = 10 * tau_s
    jumps_s = poisson_train(rng, jump_rate_hz, duration_s + warm_up_s) - warm_up_s
    origins_s = np.repeat(jumps_s, rng.poisson(rate_hz / jump_rate_hz, len(jumps_s)))
    times_s = np.sort(origins_s + rng.exponential(tau_s, len(origins_s)))
    return times_s[(times_s >= 0) & (times_s < duration_s)]


def rhythmic_train(
    rng: np.random.Generator, rate_hz: float, duration_s: float, frequency_hz: float
) -> Floats:
    """A train that oscillates and does not decay."""
    candidates_s = poisson_train(rng, 2 * rate_hz, duration_s)
    chance = 0.5 + 0.5 * np.cos(2 * np.pi * frequency_hz * candidates_s)
    return candidates_s[rng.random(len(candidates_s)) < chance]


def with_recovery(rng: np.random.Generator, times_s: Floats, recovery_s: float) -> Floats:
    """Thin the spikes that follow another closely, which delays the autocorrelogram's peak."""
    since_previous_s = np.diff(times_s, prepend=-np.inf)
    return times_s[rng.random(len(times_s)) > np.exp(-since_previous_s / recovery_s)]


def with_bursts(rng: np.random.Generator, times_s: Floats, chance: float) -> Floats:
    """Follow some spikes with a second one 3 to 8 ms later."""
    leaders_s = times_s[rng.random(len(times_s)) < chance]
    followers_s = leaders_s + rng.uniform(0.003, 0.008, len(leaders_s))
    return np.sort(np.concatenate([times_s, followers_s]))


def with_refractory_period(times_s: Floats, refractory_s: float) -> Floats:
    return times_s[np.diff(times_s, prepend=-np.inf) >= refractory_s]
