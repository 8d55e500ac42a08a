"""How much of its capacity each neuron uses."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from numba import njit

from dashboard.coding import analytic
from dashboard.coding.validity import judged
from dashboard.coding.words import (
    LETTERS_SET,
    N_PATTERNS,
    SIZES,
    WORD_BITS,
    WORD_LENGTHS,
    Size,
    count_words,
    entropy_bits,
    shifts_of,
    spoken_words,
    ticks_of,
)
from dashboard.recording.spikes import Floats, Integers

_N_COUNTS = 6
_LONGEST_SHIFT = WORD_BITS.bit_length() - 1


def neuron_entropies(
    trains: Iterable[Floats], windows: Sequence[Floats], sizes: Sequence[Size] = SIZES
) -> pd.DataFrame:
    """A row for each size of each train in turn."""
    counts = np.empty((len(windows), len(sizes), _N_COUNTS))
    shifts, tally = shifts_of(sizes), np.zeros(N_PATTERNS, np.int64)
    for times_s, window, own in zip(trains, windows, counts, strict=True):
        _count(times_s, window, shifts, tally, own)
    n_words, n_spikes, n_spoken, n_once, n_single, bits = counts.reshape(-1, _N_COUNTS).T
    letter_ms, length = np.tile(sizes, (len(windows), 1)).T
    table = pd.DataFrame(
        {"letter_ms": letter_ms, "word_length": length, "n_words": n_words.astype(np.int64)}
    )
    table, chances = judged(table, n_spikes[:, None], n_spoken, n_once)
    p = chances[:, 0]
    bound_bits = analytic.letter_bits(p)
    n_words = np.where(np.isnan(p), np.nan, n_words)
    bits = np.where(np.isnan(p), np.nan, bits / length)
    one, multi = n_single / n_words, (n_spoken - n_single) / n_words
    analytic_one, analytic_multi = analytic.word_shares(p, length)
    return table.assign(
        contrast_entropy=bits / bound_bits,
        entropy_bits_per_s=1000 * bits / letter_ms,
        analytic_bits_per_s=1000 * bound_bits / letter_ms,
        spike_probability=p,
        one_spike_share=one,
        multi_spike_share=multi,
        one_spike_ratio=one / analytic_one,
        multi_spike_ratio=multi / analytic_multi,
    )


def with_infinite_words(table: pd.DataFrame) -> pd.DataFrame:
    """Add what follows from all word lengths of a letter, to a table with every size.

    Entropy rate is regressed on 1 / length (Strong et al. 1998). That line is exact for a Markov
    chain, whose finite words overstate its rate, so β is fitted to the intercept.
    """
    n = len(WORD_LENGTHS)
    weights = np.linalg.pinv(np.vander(1 / np.array(WORD_LENGTHS), 2))[1]
    rate = np.maximum(table["entropy_bits_per_s"].to_numpy().reshape(-1, n) @ weights, 0)
    shortest = table.iloc[::n]
    bits = rate * shortest["letter_ms"].to_numpy() / 1000
    return table.assign(
        extrapolated_bits_per_s=rate.repeat(n),
        extrapolated_contrast_entropy=(rate / shortest["analytic_bits_per_s"].to_numpy()).repeat(n),
        beta=analytic.markov_beta(shortest["spike_probability"].to_numpy(), bits).repeat(n),
    )


@njit(cache=True, nogil=True)
def _count(times_s: Floats, window: Floats, shifts: Integers, tally: Integers, out: Floats) -> None:
    """The spikes are read once for each letter size: shorter words are parts of the longest.

    `tally` has a zero for every pattern, and is left so.
    """
    ticks, n_spikes = ticks_of(times_s, window), 0
    kinds = counts = np.empty(0, np.int64)
    for size in range(len(shifts)):
        if size == 0 or shifts[size, 0] != shifts[size - 1, 0]:
            longest = np.array([shifts[size, 0], _LONGEST_SHIFT])
            _, patterns, n_spikes = spoken_words(ticks, longest, count_words(ticks, longest), False)
            kinds, counts = _distinct(patterns, tally)
        n_words, length = count_words(ticks, shifts[size]), 1 << shifts[size, 1]
        own_kinds, own_counts, n_left = kinds, counts, 0
        if length < WORD_BITS:
            _, leftovers, n_left = spoken_words(ticks, shifts[size], n_words, True)
            own_kinds, own_counts = _parts(kinds, counts, leftovers, length)
        n_once = n_single = 0
        for kind in range(len(own_kinds)):
            n_once += own_counts[kind] == 1
            n_single += own_counts[kind] * (LETTERS_SET[own_kinds[kind]] == 1)
        own = out[size]
        own[0], own[1], own[2] = n_words, n_spikes + n_left, own_counts.sum()
        own[3], own[4], own[5] = n_once, n_single, entropy_bits(own_counts, n_words)


@njit(cache=True, nogil=True)
def _distinct(patterns: Integers, tally: Integers) -> tuple[Integers, Integers]:
    seen, n_seen = np.empty(min(len(patterns), N_PATTERNS) + 1, np.int64), np.uint64(0)
    for word in range(len(patterns)):
        pattern = np.uint16(patterns[word])
        seen[n_seen] = pattern
        n_seen += np.uint64(tally[pattern] == 0)
        tally[pattern] += 1
    counts = np.empty(n_seen, np.int64)
    for kind in range(len(counts)):
        counts[kind], tally[seen[kind]] = tally[seen[kind]], 0
    return seen[: len(counts)], counts


@njit(cache=True, nogil=True)
def _parts(
    kinds: Integers, counts: Integers, leftovers: Integers, length: int
) -> tuple[Integers, Integers]:
    """Every pattern of a shorter length but the silent one, and its count."""
    tally, mask = np.zeros(1 << length, np.int64), (1 << length) - 1
    for shift in range(0, WORD_BITS, length):
        for kind in range(len(kinds)):
            tally[np.uint16(kinds[kind] >> shift & mask)] += counts[kind]
    for pattern in leftovers:
        tally[pattern] += 1
    return np.arange(1, len(tally)), tally[1:]
