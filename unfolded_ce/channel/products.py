"""The large complex matrix product that dominates a SQUID iteration."""

import torch
from torch import Tensor

from unfolded_ce.runtime.precision import in_own_precision


def real_form(matrix: Tensor) -> Tensor:
    """[..., m, n] complex as the [..., 2m, 2n] real matrix that acts on interleaved parts."""
    real, imag = matrix.real, matrix.imag
    rows = torch.stack([real, -imag], -1), torch.stack([imag, real], -1)
    return torch.stack(rows, -3).flatten(-2).flatten(-3, -2)


class Product:
    """Multiplies many vectors [setups, vectors, n] by one matrix [setups, m, n] per setup.

    For one large float32 setup on a CPU the product is posed as a real 1 x 1 convolution, which
    torch hands to oneDNN: that is faster than its complex matrix product.
    """

    def __init__(self, matrix: Tensor) -> None:
        self._matrix = matrix
        self._kernel: Tensor | None = None

    @in_own_precision
    def __call__(self, vectors: Tensor) -> Tensor:
        matrix = self._matrix
        large = vectors.shape[0] == matrix.shape[0] == 1 and vectors.shape[1] >= 512
        if not (large and vectors.is_cpu and vectors.dtype == torch.complex64):
            return vectors @ matrix.mT
        if self._kernel is None or matrix.requires_grad:
            self._kernel = real_form(matrix[0])[:, :, None, None]
        parts = torch.view_as_real(vectors.resolve_conj().contiguous())
        image = parts.view(1, 1, vectors.shape[1], -1).permute(0, 3, 1, 2)  # channels last
        # Dilating a 1 x 1 kernel changes nothing, but keeps it on oneDNN with one thread too.
        result = torch.nn.functional.conv2d(image, self._kernel, dilation=2).permute(0, 2, 3, 1)
        return torch.view_as_complex(result.contiguous().view(1, -1, matrix.shape[1], 2))
