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
        matrices, (setups, count, groups, _) = self._matrices, vectors.shape
        large = setups == len(matrices) == 1 and count * groups >= FEWEST_VECTORS
        if not (large and vectors.is_cpu and vectors.dtype == torch.complex64):
            return (vectors.transpose(1, 2) @ matrices.mT).transpose(1, 2)
        if self._kernel is None or matrices.requires_grad:
            self._kernel = real_form(matrices[0]).flatten(0, 1)[:, :, None, None]
        parts = torch.view_as_real(vectors.resolve_conj().contiguous())
        image = parts.view(1, 1, count, -1).permute(0, 3, 1, 2)  # channels last
        # Dilating a 1 x 1 kernel changes nothing, but keeps it on oneDNN with one thread too.
        result = torch.nn.functional.conv2d(image, self._kernel, dilation=2, groups=groups)
        result = result.permute(0, 2, 3, 1).contiguous()
        return torch.view_as_complex(result.view(1, count, groups, -1, 2))
