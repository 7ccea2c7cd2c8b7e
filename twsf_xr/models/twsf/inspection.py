"""A TWSF fit laid open, as the arrays that ``tune`` and ``diagnose`` show."""

from typing import Any

import numpy as np

from twsf_xr.models.rules.candidates import Candidate
from twsf_xr.models.twsf.fit import Matched, TwsfFit
from twsf_xr.numerics.arrays import Floats, ratio, squares
from twsf_xr.numerics.ranks import noise_edge

# A spectrum hardly changes with more windows than these.
_MOST_EXAMPLES = 5000


def candidate_scores(fit: TwsfFit, planned: list[Candidate]) -> dict[str, Floats]:
    rules, ranks = fit.rule_choice, fit.rank_choice
    assert rules is not None and ranks is not None
    # A candidate that the gaps in the data ruled out has no score.
    tried = np.array([candidate in rules.grid for candidate in planned])
    score, weight, rank = np.full((3, len(planned)), np.nan)
    score[tried], weight[tried], rank[tried] = rules.scores, rules.shares, rules.ranks
    found = {"score": score, "weight": np.nan_to_num(weight), "candidate_rank": rank}
    return found | {"unit_score": ranks.scores, "unit_weight": ranks.shares}


def of_the_donors(fit: TwsfFit, eta: Floats) -> dict[str, Any]:
    lags, windows = fit.best.lags, fit.best.windows
    examples = fit.inputs.examples(lags + fit.settings.steps, windows)
    step = 1 if windows == "page" else len(examples) // _MOST_EXAMPLES + 1
    roots = np.roots(np.append(1.0, -fit.weights[0, ::-1]))
    return {
        **_spectrum("unit", fit.inputs.pre / fit.twins.scales[:, None]),
        **_spectrum("time", examples[::step, :lags]),
        "time_weights": fit.weights[0, ::-1],
        "largest_root": np.abs(roots).max(initial=0.0),
        "unit_leverage": np.sqrt(squares(eta @ (fit.twins.projector @ fit.ahead).T)),
    }


def of_the_targets(fit: TwsfFit, matched: Matched, eta: Floats) -> dict[str, Floats]:
    paper, coordinates = fit.estimator(eta), matched.coordinates
    sigma2 = ratio(matched.rss + paper.one_step.rss, fit.twins.dof + paper.one_step.dof, np.nan)
    return {
        "unit_weights": fit.twins.beta(coordinates),
        "fitted": coordinates @ fit.twins.components,
        "pre_rmse": np.sqrt(matched.rss / len(fit.twins.projector)),
        "time_leverage": np.sqrt(squares(coordinates @ paper.q_alpha)).T,
        "variance_terms": sigma2[:, None, None] * np.stack(paper.upsilon_terms(coordinates), -1),
    }


def _spectrum(side: str, matrix: Floats) -> dict[str, Any]:
    values = np.linalg.svd(matrix, compute_uv=False)
    edge = noise_edge(values, matrix.shape) if len(values) > 2 else np.nan
    return {f"{side}_spectrum": values, f"{side}_noise_edge": edge}
