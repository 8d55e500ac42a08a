"""Saying what a section will add once its slower work is done."""

from dashboard.findings.section import Finding


def pending(what: str, why: str) -> list[Finding]:
    """Nothing if there is no reason to wait."""
    return [Finding(f"Pending: {what}. {why}", tone="absent")] * bool(why)
