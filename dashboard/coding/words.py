"""Spike trains as words of binary letters. Only the words that hold a spike are ever stored.

Each observed interval is cut into words from its own start, and what is left at its end is
dropped, so no word spans a gap.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import njit

from dashboard.recording.spikes import Floats, Integers


class Size(NamedTuple):
    letter_ms: int
    word_length: int

    def __str__(self) -> str:
        return f"{self.word_length} bins of {self.letter_ms} ms"


# All are powers of two, so that the kernels divide by shifting.
LETTERS_MS = (1, 2, 4, 8, 16)
WORD_LENGTHS = (4, 8, 16)
SIZES = tuple(Size(letter_ms, length) for letter_ms in LETTERS_MS for length in WORD_LENGTHS)
WORD_BITS = max(WORD_LENGTHS)
N_PATTERNS = 1 << WORD_BITS
LETTERS_SET = np.array([pattern.bit_count() for pattern in range(N_PATTERNS)], dtype=np.uint8)

Ticks = tuple[Integers, Integers, Integers]
"""Each spike's millisecond within its interval; each interval's first spike; its length in ms."""


def shifts_of(sizes: Sequence[Size]) -> Integers:
    return np.log2(np.array(sizes)).astype(np.int64)


@njit(cache=True, nogil=True)
def microseconds(seconds: float) -> int:
    """Rounding keeps a spike on a letter's edge in that letter, even on a clock in Unix time."""
    return int(seconds * 1e6 + 0.5)


@njit(cache=True, nogil=True)
def ticks_of(times_s: Floats, window: Floats) -> Ticks:
    ticks_ms = np.empty(len(times_s), np.int64)
    firsts, lengths_ms = np.zeros(len(window) + 1, np.int64), np.empty(len(window), np.int64)
    for interval in range(len(window)):
        start_s, stop_s = window[interval]
        own_s = times_s[np.searchsorted(times_s, start_s) : np.searchsorted(times_s, stop_s)]
        firsts[interval + 1] = firsts[interval] + len(own_s)
        own_ms = ticks_ms[firsts[interval] : firsts[interval + 1]]
        for spike in range(len(own_ms)):
            own_ms[spike] = np.uint64(microseconds(own_s[spike] - start_s)) // np.uint64(1000)
        lengths_ms[interval] = microseconds(stop_s - start_s) // 1000
    return ticks_ms, firsts, lengths_ms


@njit(cache=True, nogil=True)
def count_words(ticks: Ticks, shifts: Integers) -> int:
    return (ticks[2] >> (shifts[0] + shifts[1])).sum()


@njit(cache=True, nogil=True)
def spoken_words(
    ticks: Ticks, shifts: Integers, n_words: int, leftovers: bool
) -> tuple[Integers, Integers, int]:
    """Of the first `n_words`: the place and pattern of each that holds a spike; their spikes.

    With `leftovers`, only of the time that is left over from words of the greatest length.
    """
    ticks_ms, firsts, lengths_ms = ticks
    letter_shift, word_shift, last_letter = shifts[0], shifts[0] + shifts[1], (1 << shifts[1]) - 1
    places, patterns = np.empty(firsts[-1] + 1, np.int64), np.empty(firsts[-1] + 1, np.int64)
    slot, earlier, n_spikes = np.uint64(0), 0, 0
    for interval in range(len(lengths_ms)):
        n_whole = min(lengths_ms[interval] >> word_shift, n_words - earlier)
        own_ms = ticks_ms[firsts[interval] : firsts[interval + 1]]
        longest_ms = WORD_BITS << letter_shift
        first = np.searchsorted(own_ms, lengths_ms[interval] // longest_ms * longest_ms * leftovers)
        own_ms = own_ms[first : np.searchsorted(own_ms, n_whole << word_shift)]
        previous, pattern = -1, 0
        # Arithmetic in place of a branch on each new word, which no processor could predict.
        for spike in range(len(own_ms)):
            word, letter = own_ms[spike] >> word_shift, own_ms[spike] >> letter_shift & last_letter
            slot += np.uint64(word != previous)
            pattern = pattern & -np.int64(word == previous) | 1 << letter
            places[slot], patterns[slot], previous = earlier + word, pattern, word
        earlier += n_whole
        n_spikes += len(own_ms)
    return places[1 : np.int64(slot) + 1], patterns[1 : np.int64(slot) + 1], n_spikes


@njit(cache=True, nogil=True)
def entropy_bits(counts: Integers, n_words: int) -> float:
    """Per word. The words that `counts` does not account for are silent."""
    n_silent = n_words - counts.sum()
    total = n_silent * np.log2(n_silent) if n_silent else 0.0
    for count in counts:
        if count > 1:
            total += count * np.log2(count)
    return max(np.log2(n_words) - total / n_words, 0.0) if n_words else np.nan
