"""The Coding page: efficiency and robustness, after Pryluk et al. 2019."""

from dashboard.coding.comparisons import MATCH_HZ
from dashboard.coding.synchrony import N_SHUFFLES
from dashboard.findings.coding.cohort import Cohort
from dashboard.findings.coding.controls import CONTROLS_SECTION
from dashboard.findings.coding.entropy import ENTROPY, TIMESCALE
from dashboard.findings.coding.groups import GROUPS
from dashboard.findings.coding.options import MENUS, CodingOptions
from dashboard.findings.coding.studies import METHODS
from dashboard.findings.coding.synchrony import SYNCHRONY
from dashboard.findings.coding.tradeoff import TRADEOFF
from dashboard.findings.section import Scene
from dashboard.findings.topic import Topic


def describe(scene: Scene) -> str:
    cohort = Cohort(scene)
    if not cohort.fittings:
        return ""
    options = cohort.options
    whose = "All neurons" if options.counted == "all" else "The included neurons"
    sentences = [
        f"Coding follows Pryluk et al. 2019. {whose} were cut into non-overlapping words of "
        f"{cohort.size}, none spanning a gap. Efficiency is the entropy of the words over that of "
        "independent bins at the same rate (contrast entropy); robustness is the "
        f"{cohort.robustness.label} in simultaneously recorded pairs of one group.",
        *cohort.sampling(2),
        *["Pairs that may share doubly detected spikes were excluded."]
        * (options.doubled == "exclude"),
        f"Cross-correlograms had bins of {options.peak_bin_ms:g} ms up to "
        f"{options.peak_within_ms:g} ms, and were tested against {N_SHUFFLES} circular shuffles.",
        "Groups were compared by t tests on the means of subjects, or where those were too few of "
        "sessions, or else on neurons, paired where both groups were recorded in the same ones, "
        "with the false discovery rate controlled. Pairs share neurons, so they entered as each "
        f"neuron's jackknife pseudo-value. Rates were matched within {MATCH_HZ} Hz.",
    ]
    return " ".join(sentences)


TOPIC = Topic(
    "Coding",
    (TRADEOFF, ENTROPY, GROUPS, SYNCHRONY, CONTROLS_SECTION, TIMESCALE),
    CodingOptions,
    MENUS,
    METHODS,
    describe,
)
