"""The paper's estimators, transcribed formula by formula, with no thought for speed.

From Dennis Shen, "From Control to Treatment: Causal Forecasting Beyond the Observed Panel".
Nothing here is shared with the package.
"""

from types import SimpleNamespace

import numpy as np
from numpy.linalg import matrix_power, norm


def truncated_inverse(matrix, rank):
    """The pseudo-inverse of HSVT(matrix, rank)."""
    u, s, vt = np.linalg.svd(matrix, full_matrices=False)
    return sum(np.outer(vt[i], u[:, i]) / s[i] for i in range(rank))


def page_columns(series, length, drop_last):
    blocks = len(series) // length - drop_last
    return [series[b * length : (b + 1) * length] for b in range(blocks)]


def companion(x):
    lags = len(x)
    matrix = np.zeros((lags, lags))
    matrix[:-1, 1:] = np.eye(lags - 1)
    matrix[-1] = x
    return matrix


def g(x, lead):
    return matrix_power(companion(x), lead).T[:, -1]


def jacobian(x, lead):
    pi = companion(x)
    return sum(matrix_power(pi, a)[-1, -1] * matrix_power(pi, lead - 1 - a).T for a in range(lead))


def time_side(page_of, lags, rank, eta, method, state):
    """``page_of(length)`` gives the Page matrix. Direct blocks are as long as ``eta`` is."""
    one_step = page_of(lags + 1)
    z_lag, z_next = one_step[:lags], one_step[lags]
    inverse = truncated_inverse(z_lag, rank)
    alpha = inverse.T @ z_next
    leads = range(1, len(eta) + 1)
    if method == "recursive":
        alpha_eta = sum(eta[lead - 1] * g(alpha, lead) for lead in leads)
        j_eta = sum(eta[lead - 1] * jacobian(alpha, lead) for lead in leads)
        q_alpha = inverse @ j_eta.T @ state
        term = norm(q_alpha) ** 2 * (1 + norm(alpha) ** 2)
    else:
        page = page_of(lags + len(eta))
        inverse = truncated_inverse(page[:lags], rank)
        alpha_eta = sum(eta[lead - 1] * inverse.T @ page[lags + lead - 1] for lead in leads)
        term = norm(inverse @ state) ** 2 * (norm(eta) ** 2 + norm(alpha_eta) ** 2)
    rss = norm(z_next - z_lag.T @ alpha) ** 2
    return SimpleNamespace(alpha=alpha_eta, term=term, rss=rss, dof=len(z_next) - rank)


def treated(y_pre, target_pre, y_post, eta, lags, unit_rank, time_rank, method):
    inverse = truncated_inverse(y_pre, unit_rank)
    beta = inverse.T @ target_pre
    w = y_post[:, -lags:]

    def page_of(length):
        return np.array([c for donor in y_post for c in page_columns(donor, length, 1)]).T

    time = time_side(page_of, lags, time_rank, eta, method, w.T @ beta)
    q_beta = inverse @ w @ time.alpha
    terms = [
        norm(time.alpha) ** 2 * norm(beta) ** 2,
        norm(q_beta) ** 2 * (1 + norm(beta) ** 2),
        time.term,
    ]
    rss = norm(target_pre - y_pre.T @ beta) ** 2 + time.rss
    dof = len(target_pre) - unit_rank + time.dof
    return SimpleNamespace(
        estimate=time.alpha @ w.T @ beta,
        std_error=np.sqrt(rss / dof * sum(terms)),
        upsilon=sum(terms),
        terms=terms,
        rss=rss,
        dof=dof,
        beta=beta,
        q_beta=q_beta,
    )


def control(target, others, adoption, eta, lags, rank, method):
    def page_of(length):
        columns = page_columns(target[adoption:], length, 1)
        return np.array(columns + [c for unit in others for c in page_columns(unit, length, 0)]).T

    state = target[-lags:]
    time = time_side(page_of, lags, rank, eta, method, state)
    upsilon = norm(time.alpha) ** 2 + time.term
    return SimpleNamespace(estimate=time.alpha @ state, upsilon=upsilon, rss=time.rss, dof=time.dof)
