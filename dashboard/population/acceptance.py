"""How much the neurons that were accepted against the thresholds weigh in a mean."""

from dashboard.phrases import counted
from dashboard.population.groups import Groups

_MUCH = 1.1
_MOST_NAMED = 3


def swayed_means(groups: Groups) -> str:
    """A sentence on the groups whose mean they move by over a tenth; empty if there is none."""
    table = groups.table
    is_forced = (table["included"] & ~table["auto_included"]).to_numpy()
    if not is_forced.any():
        return ""
    tau_ms, moves = table["tau_ms"].to_numpy(), []
    for cell in groups.cells:
        rows = cell.included_rows
        if 0 < (n := int(is_forced[rows].sum())) < len(rows):
            before, after = tau_ms[rows[~is_forced[rows]]].mean(), tau_ms[rows].mean()
            if not before / _MUCH <= after <= before * _MUCH:
                words = (
                    f"{cell.name} from {before:,.0f} to {after:,.0f} ms ({counted(n, 'neuron')})"
                )
                moves.append((abs(after / before - 1), words))
    if not moves:
        return ""
    named = [words for _, words in sorted(moves, reverse=True)[:_MOST_NAMED]]
    named += [f"{len(moves) - len(named)} more"] * (len(moves) > len(named))
    return (
        f"Fits accepted against the thresholds move the mean timescale: {'; '.join(named)}. "
        "Check them, or ignore verdicts to compare."
    )
