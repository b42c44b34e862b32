"""A network's parameters, and the complex multiplications that one OFDM symbol takes.

Matrix products, convolutions, factorisations and FFTs count, and the work on single samples does
not. Four real multiplications count as one complex one. torch's own counter knows neither complex
numbers nor the last two kinds.
"""

import math
from typing import Any

from torch.utils._python_dispatch import TorchDispatchMode

from unfolded_ce.measures.base import Cells, Kind, Measure, Method, ReceivedSetup, Record, Row


def multiplications(name: str, inputs: Any, output: Any) -> float:
    """Of one operation of torch."""
    if name in ("mm", "bmm", "mv", "addmm", "baddbmm"):
        result, each = output, inputs["add" in name].shape[-1]
    elif name == "convolution":
        result, each = output, inputs[1][0].numel()
    elif name in ("linalg_cholesky_ex", "linalg_inv_ex", "cholesky_inverse"):
        result, each = inputs[0], inputs[0].shape[-1] / (6 if "cholesky_ex" in name else 1)
    elif name in ("linalg_solve_triangular", "cholesky_solve"):
        result, each = output, output.shape[-2] / (2 if "triangular" in name else 1)
    elif name in ("_fft_c2c", "_fft_r2c", "_fft_c2r"):
        signal = output if name == "_fft_c2r" else inputs[0]
        return signal.numel() * math.log2(signal.shape[inputs[1][0]]) / (2 if "c2c" in name else 4)
    else:
        return 0
    return result.numel() * each / (1 if result.is_complex() else 4)


class MultiplicationCounter(TorchDispatchMode):
    """Its `total` is that of what runs within it, outside inference mode."""

    def __init__(self) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self.total = 0.0

    def __torch_dispatch__(
        self, operation: Any, types: Any, arguments: Any = (), keywords: Any = None
    ) -> Any:
        output = operation(*arguments, **(keywords or {}))
        self.total += multiplications(operation.overloadpacket.__name__, arguments, output)
        return output


class Operations(Measure):
    """They are counted on the first setup. What is no torch module has None for both."""

    topic = "cost"
    keys = {"multiplications": Kind.FACT, "parameters": Kind.FACT}

    def take(self, setup: ReceivedSetup) -> Record:
        return dict(zip(self.keys, setup.operations, strict=True)) if setup.first else {}

    def columns(self, method: Method) -> Row:
        return {key: method[key] for key in self.keys}

    def cells(self, row: Row) -> Cells:
        count, parameters = (row[key] for key in self.keys)
        return {
            "Multiplications, millions": "-"
            if count is None
            else f"{float(f'{count / 1e6:.3g}'):g}",
            "Parameters": "-" if parameters is None else str(parameters),
        }
