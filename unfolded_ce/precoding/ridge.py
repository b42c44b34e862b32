"""The regularised inverse (H H^H + r I)^-1 on every occupied subcarrier."""

import torch
from torch import Tensor

from unfolded_ce.channel.operators import Channel, check_channel


def _factor(gram: Tensor, ridge: Tensor) -> Tensor:
    """The Cholesky factor of `gram` [B, n, K, K] plus a diagonal. It alters `gram`.

    The `ridge` is [B], or [B, n or 1, K] if it differs between the users.
    """
    diagonal = gram.diagonal(dim1=2, dim2=3)
    # A ridge below the Gram matrix's rounding error would leave it indefinite whenever users
    # are linearly dependent. Raising it there moves a user's signal by 1e-5 in float32.
    rounding = 128 * torch.finfo(gram.dtype).eps * diagonal.detach().real.amax(1, keepdim=True)
    diagonal += torch.maximum(ridge[:, None, None] if ridge.ndim == 1 else ridge, rounding)
    return torch.linalg.cholesky_ex(gram).L


def inverse_root(gram: Tensor, ridge: Tensor) -> Tensor:
    """The inverse of that `_factor`."""
    identity = torch.eye(gram.shape[-1], dtype=gram.dtype, device=gram.device)
    return torch.linalg.solve_triangular(_factor(gram, ridge), identity, upper=False)


def transposed_inverse(gram: Tensor, ridge: Tensor) -> Tensor:
    """That of `gram` plus the `ridge`, which it adds to `gram` in place."""
    if gram.is_cpu:  # over twice as quick, but it checks its result, which would stall a GPU
        return torch.cholesky_inverse(_factor(gram, ridge)).mT
    root = inverse_root(gram, ridge)
    return root.mT @ root.conj()


def solved_once(channel: Channel, ridge: Tensor | float, values: Tensor) -> Tensor:
    """`RidgeInverse(channel, ridge)(values)`, which is quicker without the inverse."""
    factor = _factor(channel.gram(), channel.per_setup(ridge))
    return torch.cholesky_solve(values.mT[..., None], factor)[..., 0].mT


class RidgeInverse:
    """(H H^H + r I)^-1 for a noise-normalised `ridge` r, which is a number or [setups].

    With `noise` [setups, users], each user's ridge is r times its value.

    It factorises once; each call then costs one K x K product per subcarrier.
    """

    def __init__(
        self, channel: Channel, ridge: Tensor | float, noise: Tensor | None = None
    ) -> None:
        check_channel(channel)
        ridge = channel.per_setup(ridge)
        self.ridge = ridge[:, None] * (1 if noise is None else noise)  # [B, K or 1]
        self._transposed = transposed_inverse(channel.gram(), self.ridge[:, None])

    def __call__(self, values: Tensor) -> Tensor:
        """Apply the inverse to `values` [setups, users, occupied]."""
        # Row vectors: the batched product is several times faster this way round.
        return (values.mT.contiguous()[:, :, None] @ self._transposed)[:, :, 0].mT
