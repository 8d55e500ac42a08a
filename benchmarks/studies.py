"""How often a comparison errs, in simulated studies whose animals differ among themselves."""

from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from dashboard.population.contrast import contrast
from dashboard.recording.simulate import fluctuating_train

Design = Literal["between subjects", "between sessions", "between neurons", "between epochs"]
DESIGNS: tuple[Design, ...] = (
    "between subjects",
    "between sessions",
    "between neurons",
    "between epochs",
)

# Standard deviations of log tau.
_ANIMAL, _RESPONSE, _SESSION, _NEURON, _FIT = 0.3, 0.2, 0.15, 0.6, 0.3
_SESSIONS = 2
_RATIO = 1.5
MICE = {f"mouse{number}": "WT" if number <= 3 else "KO" for number in range(1, 7)}


class Rates(NamedTuple):
    false_alarms: float
    coverage: float
    false_alarms_of_neurons: float
    """Of a t test that takes neurons as independent."""


def simulated_study(rng: np.random.Generator, design: Design, n_animals: int) -> pd.DataFrame:
    """`n_animals` a group, each with 3 to 40 neurons a session and its own size of effect."""
    n_subjects = n_animals * (2 if design == "between subjects" else 1)
    sizes = np.exp(rng.uniform(np.log(3), np.log(40), n_subjects * _SESSIONS)).astype(int)
    session = np.repeat(np.arange(len(sizes)), sizes)
    row = np.tile(np.arange(len(session)), 2 if design == "between epochs" else 1)
    subject = (session := session[row]) // _SESSIONS
    is_b = {
        "between subjects": subject % 2 == 1,
        "between sessions": session % 2 == 1,
        "between neurons": row % 2 == 1,
        "between epochs": np.arange(len(row)) >= len(row) // 2,
    }[design]
    log_tau = np.full(len(row), np.log(150))
    for sd, owner in (
        (_ANIMAL, subject),
        (_RESPONSE, 2 * subject + is_b),
        (_SESSION, session),
        (_NEURON, row),
        (_FIT, np.arange(len(row))),
    ):
        log_tau += rng.normal(0, sd, owner.max() + 1)[owner]
    labels = {"dataset": 0, "species": 0, "subject": subject, "session": session, "row": row}
    return pd.DataFrame(labels | {"is_b": is_b, "log_tau": log_tau})


def write_mice(folder: Path) -> list[Path]:
    """A file of spikes for each of `MICE`, with no labels. The knockouts are twice as slow."""
    rng, paths = np.random.default_rng(0), []
    for name, genotype in MICE.items():
        typical_s = (0.08 if genotype == "WT" else 0.16) * np.exp(rng.normal(0, 0.12))
        taus_s = typical_s * np.exp(rng.normal(0, 0.3, 12))
        trains = [fluctuating_train(rng, 6, 300, tau_s, contrast=2) for tau_s in taus_s]
        units = np.repeat(np.arange(1, len(trains) + 1), list(map(len, trains)))
        paths.append(folder / f"simulated-{name}.csv")
        pd.DataFrame({"unit": units, "time_s": np.concatenate(trains).round(5)}).to_csv(
            paths[-1], index=False
        )
    return paths


def error_rates(design: Design, n_animals: int, n_studies: int, seed: int) -> Rates:
    from scipy.stats import ttest_ind

    rng, outcomes = np.random.default_rng(seed), []
    for _ in range(n_studies):
        study = simulated_study(rng, design, n_animals)
        log_tau, is_b = study["log_tau"].to_numpy(), study["is_b"].to_numpy()
        low, high = contrast(study, log_tau + np.log(_RATIO) * is_b, is_b).interval
        naive = ttest_ind(log_tau[is_b], log_tau[~is_b]).pvalue
        p = contrast(study, log_tau, is_b).p
        outcomes.append((p < 0.05, low < np.log(_RATIO) < high, naive < 0.05))
    return Rates(*np.mean(outcomes, axis=0))


def main() -> None:
    print("| The label varies | Animals a group | False alarms | Coverage | Counting neurons |")
    for place, design in enumerate(DESIGNS):
        for n_animals in (3, 6):
            rates = error_rates(design, n_animals, 1000, seed=100 * n_animals + place)
            print(f"| {design} | {n_animals} | {' | '.join(f'{rate:.1%}' for rate in rates)} |")


if __name__ == "__main__":
    main()
