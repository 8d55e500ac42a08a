"""The joint words of pairs and triplets. They run to 48 bits, so they are counted by hashing."""

from collections.abc import Sequence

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
    Size,
    Ticks,
    count_words,
    entropy_bits,
    shifts_of,
    spoken_words,
    ticks_of,
)
from dashboard.recording.spikes import Floats, Integers

Ensemble = Sequence[tuple[Floats, Floats]]
"""Each neuron's spikes and window. Where the windows differ, words are paired off in order."""

_N_SHARED, _N_OF_PAIRS = 4, 5
_SCATTER = np.uint64(0x9E3779B97F4A7C15)  # Fibonacci hashing.
_FIRST = N_PATTERNS - 1


def ensemble_entropies(
    ensembles: Sequence[Ensemble], n_members: int, sizes: Sequence[Size] = SIZES
) -> pd.DataFrame:
    """A row for each size of each ensemble in turn. Pairs also get correlations and divergence."""
    n_columns = _N_SHARED + n_members + _N_OF_PAIRS
    counts = np.zeros((len(ensembles), len(sizes), n_columns))
    shifts, tallies = shifts_of(sizes), np.zeros((2, N_PATTERNS), np.int64)
    for ensemble, own in zip(ensembles, counts, strict=True):
        _count(tuple(ticks_of(*member) for member in ensemble), shifts, tallies, own)
    rows = counts.reshape(-1, n_columns)
    n_words, n_spoken, n_once, bits = rows[:, :_N_SHARED].T
    letter_ms, length = np.tile(sizes, (len(ensembles), 1)).T
    table = pd.DataFrame(
        {"letter_ms": letter_ms, "word_length": length, "n_words": n_words.astype(np.int64)}
    )
    table, p = judged(table, rows[:, _N_SHARED:-_N_OF_PAIRS], n_spoken, n_once)
    rows[np.isnan(p[:, 0])] = np.nan
    bounds = length[:, None] * analytic.letter_bits(p)
    table = table.assign(
        contrast_entropy=bits / bounds.sum(axis=1),
        entropy_bits_per_s=1000 * bits / (letter_ms * length),
    )
    if n_members != 2:
        return table
    bits_a, bits_b, divergence, correlation, word_correlation = rows[:, -_N_OF_PAIRS:].T
    expected = analytic.divergence_bits(p[:, 0], p[:, 1], length)
    return table.assign(
        summed_contrast_entropy=bits_a / bounds[:, 0] + bits_b / bounds[:, 1],
        correlation=correlation,
        word_correlation=word_correlation,
        jsd_bits=divergence,
        analytic_jsd_bits=expected,
        contrast_jsd=divergence / np.where((p[:, 0] != p[:, 1]) & (expected > 0), expected, np.nan),
    )


@njit(cache=True, nogil=True)
def _count(members: tuple[Ticks, ...], shifts: Integers, tallies: Integers, out: Floats) -> None:
    for size in range(len(shifts)):
        own, n_words = out[size], count_words(members[0], shifts[size])
        for member in range(1, len(members)):
            n_words = min(n_words, count_words(members[member], shifts[size]))
        places, codes, own[_N_SHARED] = spoken_words(members[0], shifts[size], n_words, False)
        for member in range(1, len(members)):
            more, patterns, n_spikes = spoken_words(members[member], shifts[size], n_words, False)
            places, codes = _merged(places, codes, more, patterns, WORD_BITS * member)
            own[_N_SHARED + member] = n_spikes
        kinds, counts = _distinct(codes)
        own[0], own[1], own[3] = n_words, len(codes), entropy_bits(counts, n_words)
        for count in counts:
            own[2] += count == 1
        if len(members) == 2 and n_words:
            own[-5], own[-4], own[-3] = _vocabularies(kinds, counts, n_words, tallies)
            own[-2], own[-1] = _correlations(kinds, counts, n_words, 1 << shifts[size, 1])


@njit(cache=True, nogil=True)
def _merged(
    places: Integers, codes: Integers, more: Integers, patterns: Integers, shift: int
) -> tuple[Integers, Integers]:
    """The joint words, with a further neuron's patterns above the bits already taken."""
    joint_places = np.empty(len(places) + len(more), np.int64)
    joint_codes = np.empty(len(joint_places), np.int64)
    i = j = n = np.uint64(0)
    while i < np.uint64(len(places)) and j < np.uint64(len(more)):
        in_first, in_second = places[i] <= more[j], more[j] <= places[i]
        joint_places[n] = min(places[i], more[j])
        joint_codes[n] = codes[i] * in_first | (patterns[j] << shift) * in_second
        i, j, n = i + np.uint64(in_first), j + np.uint64(in_second), n + np.uint64(1)
    filled = np.int64(n)
    for rest in range(np.int64(i), len(places)):
        joint_places[filled], joint_codes[filled] = places[rest], codes[rest]
        filled += 1
    for rest in range(np.int64(j), len(more)):
        joint_places[filled], joint_codes[filled] = more[rest], patterns[rest] << shift
        filled += 1
    return joint_places[:filled], joint_codes[:filled]


@njit(cache=True, nogil=True)
def _distinct(codes: Integers) -> tuple[Integers, Integers]:
    """Each code and how often it occurs, in order of first occurrence."""
    n_bits = int(np.log2(len(codes) + 1)) + 2
    slots, last = np.zeros(1 << n_bits, np.uint32), np.uint64((1 << n_bits) - 1)
    # A slot holds a position in these, from 1; 0 is an empty slot.
    kinds, counts = np.empty(len(codes) + 1, np.int64), np.empty(len(codes) + 1, np.int64)
    n_kinds = 0
    for code in codes:
        slot = np.uint64(code) * _SCATTER >> np.uint64(64 - n_bits)
        while slots[slot] and kinds[slots[slot]] != code:
            slot = slot + np.uint64(1) & last
        if not slots[slot]:
            n_kinds += 1
            slots[slot], kinds[n_kinds], counts[n_kinds] = n_kinds, code, 0
        counts[slots[slot]] += 1
    return kinds[1 : n_kinds + 1], counts[1 : n_kinds + 1]


@njit(cache=True, nogil=True)
def _vocabularies(
    kinds: Integers, counts: Integers, n_words: int, tallies: Integers
) -> tuple[float, float, float]:
    """Each neuron's own entropy, and their Jensen-Shannon divergence. `tallies` is left at zero."""
    for kind in range(len(kinds)):
        tallies[0, kinds[kind] & _FIRST] += counts[kind]
        tallies[1, kinds[kind] >> WORD_BITS] += counts[kind]
    tallies[0, 0] = tallies[1, 0] = 0
    used, n_used = np.empty((3, 2 * len(kinds)), np.int64), 0
    for code in kinds:
        for pattern in (code & _FIRST, code >> WORD_BITS):
            first, second = tallies[0, pattern], tallies[1, pattern]
            if first or second:
                used[0, n_used], used[1, n_used], used[2, n_used] = first, second, first + second
                tallies[0, pattern] = tallies[1, pattern] = 0
                n_used += 1
    bits_a = entropy_bits(used[0, :n_used], n_words)
    bits_b = entropy_bits(used[1, :n_used], n_words)
    pooled_bits = entropy_bits(used[2, :n_used], 2 * n_words)
    return bits_a, bits_b, max(pooled_bits - (bits_a + bits_b) / 2, 0.0)


@njit(cache=True, nogil=True)
def _correlations(
    kinds: Integers, counts: Integers, n_words: int, word_length: int
) -> tuple[float, float]:
    """Pearson's r of the two neurons' letters, and of the number of ones in their words."""
    a = b = both = aa = bb = ab = 0.0
    for kind in range(len(kinds)):
        first, second, count = kinds[kind] & _FIRST, kinds[kind] >> WORD_BITS, counts[kind]
        x, y = float(LETTERS_SET[first]), float(LETTERS_SET[second])
        a, b, both = a + count * x, b + count * y, both + count * LETTERS_SET[first & second]
        aa, bb, ab = aa + count * x * x, bb + count * y * y, ab + count * x * y
    return _pearson(n_words * word_length, a, b, a, b, both), _pearson(n_words, a, b, aa, bb, ab)


@njit(cache=True, nogil=True)
def _pearson(n: int, a: float, b: float, aa: float, bb: float, ab: float) -> float:
    spread = (n * aa - a * a) * (n * bb - b * b)
    return (n * ab - a * b) / np.sqrt(spread) if spread > 0 else np.nan
