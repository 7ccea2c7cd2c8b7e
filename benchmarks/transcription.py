"""The paper's estimator as a competent person would transcribe it: the yardstick for speed.

One call serves one target and one η. It takes a thin SVD of each matrix, never forms a
pseudo-inverse, and computes each power of the companion matrix once. The direct method beyond
lead 1 takes a third SVD, since σ̂² comes from the one-step fit.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def literal_forecast(
    donors_pre: Floats,
    target_pre: Floats,
    donors_post: Floats,
    eta: Floats,
    lags: int,
    unit_rank: int,
    time_rank: int,
    method: str,
) -> tuple[float, float]:
    """The estimate and its plug-in standard error. Donors' arrays are over (unit, time)."""
    eta = np.trim_zeros(np.asarray(eta, float), "b")
    horizon = len(eta)
    u_y, s_y, v_y = truncated_svd(donors_pre, unit_rank)
    beta = u_y @ (v_y.T @ target_pre / s_y)
    w = donors_post[:, -lags:]
    state = w.T @ beta

    page = page_matrix(donors_post, lags + 1)
    u_z, s_z, v_z = truncated_svd(page[:lags], time_rank)
    alpha = u_z @ (v_z.T @ page[lags] / s_z)
    rss = norm2(target_pre - donors_pre.T @ beta) + norm2(page[lags] - page[:lags].T @ alpha)
    sigma2 = rss / (len(target_pre) - unit_rank + page.shape[1] - time_rank)

    if method == "direct" and horizon > 1:
        page = page_matrix(donors_post, lags + horizon)
        u_z, s_z, v_z = truncated_svd(page[:lags], time_rank)
        alpha_eta = u_z @ (v_z.T @ (eta @ page[lags:]) / s_z)
        q_alpha = v_z @ (u_z.T @ state / s_z)
        innovation = norm2(eta) + norm2(alpha_eta)
    else:
        alpha_eta, jacobian = recursion(alpha, eta)
        q_alpha = v_z @ (u_z.T @ (jacobian.T @ state) / s_z)
        innovation = 1 + norm2(alpha)

    q_beta = v_y @ (u_y.T @ (w @ alpha_eta) / s_y)
    upsilon = (
        norm2(alpha_eta) * norm2(beta)
        + norm2(q_beta) * (1 + norm2(beta))
        + norm2(q_alpha) * innovation
    )
    return float(alpha_eta @ state), float(np.sqrt(sigma2 * upsilon))


def norm2(vector: Floats) -> float:
    return float(vector @ vector)


def truncated_svd(matrix: Floats, rank: int) -> tuple[Floats, Floats, Floats]:
    if matrix.shape[0] < matrix.shape[1]:  # LAPACK is quicker on a tall matrix.
        right, values, left = truncated_svd(matrix.T, rank)
        return left, values, right
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    return left[:, :rank], values[:rank], right[:rank].T


def page_matrix(series: Floats, length: int) -> Floats:
    """Disjoint blocks as columns, without each series' last complete one."""
    count = series.shape[1] // length - 1
    return series[:, : count * length].reshape(-1, length).T


def recursion(alpha: Floats, eta: Floats) -> tuple[Floats, Floats]:
    """The paper's α_η and J_η."""
    companion = np.eye(len(alpha), k=1)
    companion[-1] = alpha
    powers = [np.eye(len(alpha)), companion]
    while len(powers) <= len(eta):
        powers.append(companion @ powers[-1])
    alpha_eta = sum(weight * power[-1] for weight, power in zip(eta, powers[1:], strict=True))
    impulse = np.array([power[-1, -1] for power in powers])
    jacobian = sum((eta[k:] @ impulse[: len(eta) - k]) * powers[k] for k in range(len(eta)))
    return alpha_eta, jacobian.T
