"""How well each estimator would do on a recording that is still to be made."""

import pandas as pd

from dashboard.figures.planner import estimates_figure, shares_figure
from dashboard.findings.basis import NO_DATA
from dashboard.findings.control_options import ControlOptions
from dashboard.findings.section import Chart, Drawn, Finding, Scene, Section
from dashboard.jobs.computations.plan import Plan
from dashboard.phrases import counted
from dashboard.population.accuracy import CLOSE, accuracy
from dashboard.population.groups import NoAnalysisError

_SHORTEST_TRIAL_S = 0.25


def _plan(scene: Scene) -> Drawn:
    options = scene.options_as(ControlOptions)
    if 0 < options.plan_trial_s < _SHORTEST_TRIAL_S:
        raise NoAnalysisError(
            f"Trials must last at least {_SHORTEST_TRIAL_S} s; 0 means no trials."
        )
    plan = Plan(
        options.plan_rate_hz,
        60 * options.plan_minutes,
        options.plan_tau_ms,
        options.plan_contrast,
        options.plan_trial_s,
    )
    fits = scene.obtain(plan)
    scores = pd.DataFrame(
        {"estimator": name, **accuracy(own)._asdict()}
        for name, own in fits.groupby("estimator", sort=False)
    )
    best = scores.loc[scores["close"].idxmax()]
    span = f"{options.plan_minutes:g} min"
    if plan.trial_s:
        span = f"{counted(len(plan.observed), 'trial')} of {plan.trial_s:g} s"
    claim = (
        f"{best['estimator']} does best: {best['close']:.0%} of {best['n']} simulated neurons come"
        if best["close"]
        else "no estimator comes"
    )
    sentence = (
        f"For {span} at {plan.rate_hz:g} Hz, {claim} "
        f"within {CLOSE:.0%} of the true {plan.tau_ms:g} ms."
    )
    charts = {
        "estimates": Chart(
            estimates_figure(fits, plan.tau_ms, scene.theme), fits.assign(simulated=True)
        ),
        "shares": Chart(shares_figure(scores, scene.theme), scores.assign(simulated=True)),
    }
    return Drawn([Finding(sentence, scores)], charts)


PLANNER = Section(
    "planner",
    "Planner",
    _plan,
    ("plan_rate_hz", "plan_minutes", "plan_tau_ms"),
    {
        "estimates": ("Estimates", "Bars hold the middle half, lines 90%. Dashed: the truth."),
        "shares": (
            "Accuracy and yield",
            "Each estimator with its default settings and thresholds.",
        ),
    },
    settings=("plan_contrast", "plan_trial_s"),
    needs_included=False,
    in_report=False,
    basis=lambda _options: NO_DATA,
)
