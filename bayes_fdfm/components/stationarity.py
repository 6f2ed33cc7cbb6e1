"""Maps from partial autocorrelations onto the stationary region, for arrays and for tensors."""

from typing import Any

from bayes_fdfm.statespace.kernel import namespace


def ar_from_partial(partial: Any, order: int) -> Any:
    """AR coefficients (..., order) from partial autocorrelations in (-1, 1), by Durbin-Levinson."""
    if order == 1:
        return partial
    xp, ar = namespace(partial), partial[..., :1]
    for lag in range(1, order):
        last = partial[..., lag][..., None]
        ar = xp.concatenate([ar - last * ar[..., ::-1], last], axis=-1)
    return ar


def var_from_free(free: Any, order: int) -> list[Any]:
    """The lag matrices of a stationary VAR with unit innovations (Ansley & Kohn 1986).

    `free` (..., order, K, K) is unconstrained, and reaches every stationary VAR. A diagonal entry
    a stands for the partial autocorrelation a / √(1 + a²), and diagonal input gives independent
    series.
    """
    xp = namespace(free)
    inv, cholesky = xp.linalg.inv, xp.linalg.cholesky
    ahead = behind = eye = xp.eye(free.shape[-1])  # roots of the two prediction error covariances
    forward: list[Any] = []
    backward: list[Any] = []
    for lag in range(order):
        A = free[..., lag, :, :]
        shrink = inv(cholesky(eye + A @ A.mT))
        partial = shrink @ A
        f, b = ahead @ partial @ inv(behind), behind @ partial.mT @ inv(ahead)
        forward, backward = (
            [old - f @ other for old, other in zip(forward, backward[::-1], strict=True)] + [f],
            [old - b @ other for old, other in zip(backward, forward[::-1], strict=True)] + [b],
        )
        ahead, behind = ahead @ shrink, behind @ inv(cholesky(eye + A.mT @ A))
    return [inv(ahead) @ matrix @ ahead for matrix in forward]
