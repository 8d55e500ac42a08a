"""One spelling for labels that look the same, whichever keyboard or system wrote them."""

import re
import unicodedata

import pandas as pd

_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u2060\ufeff]")
_SPACES = re.compile(r"[^\S\n]+")
_HYPHENS = re.compile("[\u2010\u2011]")


def plain_label(text: str) -> str:
    """With accents composed, wide letters and ligatures as plain ones, and single plain spaces."""
    if not text.isascii():
        text = _HYPHENS.sub("-", _INVISIBLE.sub("", text))
        text = unicodedata.normalize("NFC", "".join(map(_plain_character, text)))
    return _SPACES.sub(" ", text).strip()


def plain_labels(labels: pd.Series) -> pd.Series:
    """A column that is not text is returned as it is."""
    if not (isinstance(labels.dtype, pd.StringDtype) or labels.dtype == object):
        return labels
    texts = (text for text in labels.tolist() if isinstance(text, str))
    changed = {text: plain for text in set(texts) if (plain := plain_label(text)) != text}
    return labels.mask(labels.isin(changed), labels.map(changed)) if changed else labels


def with_plain_labels(table: pd.DataFrame) -> pd.DataFrame:
    plain = table.copy()
    for name, column in table.items():
        if (own := plain_labels(column)) is not column:
            plain[name] = own
    return plain


def _plain_character(character: str) -> str:
    """NFKC for letters and digits alone: it would also turn 10² into 102."""
    is_raised = unicodedata.decomposition(character).startswith(("<super>", "<sub>"))
    if is_raised or not (character.isalpha() or character.isdecimal()):
        return character
    return unicodedata.normalize("NFKC", character)
