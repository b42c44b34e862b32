"""The large complex matrix product that dominates a SQUID iteration."""

import torch
from torch import Tensor

from unfolded_ce.runtime.precision import in_own_precision

FEWEST_VECTORS = 512  # with fewer, laying out the kernel costs what the convolution saves


def real_form(matrix: Tensor) -> Tensor:
    """[..., m, n] complex as the [..., 2m, 2n] real matrix that acts on interleaved parts."""
    conjugate = matrix.conj().resolve_conj()
    rows = torch.stack([conjugate, 1j * conjugate], -2)  # they give the real and the imaginary part
    return torch.view_as_real(rows).flatten(-2).flatten(-3, -2)


def _convolved(vectors: Tensor, kernel: Tensor) -> Tensor:
    """[count, groups, m] for `vectors` [count, groups, n] and the `_kernel` of [groups, m, n]."""
    count, groups, _ = vectors.shape
    parts = torch.view_as_real(vectors.resolve_conj().contiguous())
    image = parts.view(1, 1, count, -1).permute(0, 3, 1, 2)  # channels last
    # Dilating a 1 x 1 kernel changes nothing, but keeps it on oneDNN with one thread too.
    result = torch.nn.functional.conv2d(image, kernel, dilation=2, groups=groups)
    return torch.view_as_complex(result.permute(0, 2, 3, 1).contiguous().view(count, groups, -1, 2))


def _kernel(matrices: Tensor) -> Tensor:
    return real_form(matrices).flatten(0, 1)[:, :, None, None]


class Product:
    """Multiplies vectors [setups, vectors, groups, n] by matrices [setups, groups, m, n].

    For one large float32 setup on a CPU the product is posed as a real 1 x 1 convolution, which
    torch hands to oneDNN: that is about twice as fast as its complex matrix product.
    """

    def __init__(self, matrices: Tensor) -> None:
        self._matrices = matrices
        self._kernel: Tensor | None = None

    @in_own_precision
    def __call__(self, vectors: Tensor) -> Tensor:
        (setups, count, groups, _), rows = vectors.shape, self._matrices.shape[2]
        large = setups == len(self._matrices) == 1 and max(count, rows) * groups >= FEWEST_VECTORS
        if not (large and vectors.is_cpu and vectors.dtype == torch.complex64):
            self._matrices = self._matrices.resolve_conj()
            return (vectors.transpose(1, 2) @ self._matrices.mT).transpose(1, 2)
        if rows > 2 * count:  # every call lays out its kernel anew, so that is the smaller factor
            by_row = self._matrices.transpose(1, 2).resolve_conj().contiguous()
            self._matrices = by_row.transpose(1, 2)
            result = _convolved(by_row[0], _kernel(vectors[0].transpose(0, 1)))
            return result.transpose(0, 2).contiguous()[None]
        if self._kernel is None or self._matrices.requires_grad:
            self._kernel = _kernel(self._matrices[0])
        return _convolved(vectors[0], self._kernel)[None]
