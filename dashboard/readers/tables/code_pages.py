"""Guess the encoding of text that is not valid UTF-8, from a few labels."""

import re

_WESTERN_CODE_PAGES = ("cp1252", "mac_roman", "cp850")
_OTHER_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp932", "gb18030", "cp949"]
# What a wrong code page makes of accents: runs of them, or signs and capitals inside words.
_GARBLED = re.compile(
    r"[^\x00-\x7f]{3}|[a-z][À-ÞŠŽŒŸ]|[A-Z][À-ÞŠŽŒŸ][a-z]|[A-Za-z][^\w\x00-\x7f’–—\u00a0][a-z]|[a-z][ƒˆšž][a-z]"
)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_CAPITAL, _SMALL = "[\u0410-\u042fЁЇЄ\u0406]", "[\u0430-\u044fёїє\u0456]"
_CYRILLIC_WORD = re.compile(f"{_CAPITAL}?{_SMALL}+|{_CAPITAL}+|[№«»–—]")
_LAST_COMMON_HANZI, _LAST_HANGUL = 0xD7, 0xC8  # As first bytes of a character.


def is_mostly_utf8(block: bytes) -> bool:
    """Legacy text is seldom valid by chance, so as many sound cells as unsound ones mean UTF-8."""
    text = block.decode(errors="surrogateescape")
    cells = [cell for cell in re.split(r"[\n,;\t ]", text) if not cell.isascii()]
    return 2 * sum(bool(_STRAY_BYTE.search(cell)) for cell in cells) <= len(cells)


def with_stray_bytes_mended(block: bytes) -> bytes:
    """Such bytes are mostly pasted in from Western text."""

    def as_western(stray: re.Match[str]) -> str:
        return stray[0].encode(errors="surrogateescape").decode("cp1252", "replace")

    return _STRAY_BYTE.sub(as_western, block.decode(errors="surrogateescape")).encode()


def likeliest_code_page(evidence: bytes) -> str:
    # Statistical detection needs prose. A few labels are better judged by their look.
    for code_page in _WESTERN_CODE_PAGES:
        text = evidence.decode(code_page, "replace")
        if "\ufffd" not in text and not _GARBLED.search(text):
            return code_page
    if _looks_cyrillic(evidence):
        return "cp1251"
    if code_page := _chinese_or_korean(evidence):
        return code_page
    import charset_normalizer

    match = charset_normalizer.from_bytes(evidence, cp_isolation=_OTHER_CODE_PAGES).best()
    return match.encoding if match else "latin-1"


def _looks_cyrillic(evidence: bytes) -> bool:
    """Whole words of it, with capitals only where words have them."""
    text = evidence.decode("cp1251", "replace")
    words = re.findall(r"[№«»–—]|[^\x00-\x7f№«»–—]+", text)
    has_plain_word = any(len(word) > 2 and word[1:].islower() for word in words)
    return has_plain_word and all(map(_CYRILLIC_WORD.fullmatch, words))


def _chinese_or_korean(evidence: bytes) -> str:
    """Both use pairs of high bytes, but Chinese spreads over more of them."""
    if not re.fullmatch(rb"(?:[\x00-\x7f]|[\xa1-\xf7][\xa1-\xfe])*+", evidence):
        return ""
    firsts = [pair[0] for pair in set(re.findall(rb"[\xb0-\xf7][\xa1-\xfe]", evidence))]
    if len(firsts) >= 6 and max(firsts) <= _LAST_HANGUL:
        return "" if "\ufffd" in evidence.decode("cp949", "replace") else "cp949"
    n_common = sum(first <= _LAST_COMMON_HANZI for first in firsts)
    return "gb18030" if n_common > 0.7 * len(firsts) else ""
