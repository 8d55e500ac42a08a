"""Keep text from being run as a formula by a spreadsheet, in a way that can be undone."""

import pandas as pd

_FORMULA_START = r"'*[=+\-@\t\r]"
_NUMBER = r"[-+]?[0-9]+(?:\.[0-9]+)?"


def guarded(text: pd.Series, for_csv: bool = True) -> pd.Series:
    """Formats with typed cells need no guard, except on text that would be taken to have one."""
    risky = text.str.match("'" * (not for_csv) + _FORMULA_START) & ~text.str.fullmatch(_NUMBER)
    return text.mask(risky, "'" + text)


def unguarded(text: pd.Series) -> pd.Series:
    return text.mask(text.str.match("'" + _FORMULA_START), text.str[1:])
