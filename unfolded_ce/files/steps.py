"""A network's learned numbers as plain arrays, for use outside torch."""

from typing import Any

import numpy as np
import torch

from unfolded_ce.files.formats import CURRENT, VERSION_KEY
from unfolded_ce.precoding.features import CONDITIONS
from unfolded_ce.precoding.unfolded import Unfolded


@torch.no_grad()
def exported_steps(network: Unfolded) -> dict[str, Any]:
    """Each step is base + slope . conditions / 2, or exp of that; `value` is at conditions 0."""
    values = network.nominal_steps()
    exported = {
        VERSION_KEY: CURRENT["steps"],
        "architecture": network.architecture.to_mapping(),
        "conditions": np.array(CONDITIONS, dtype=object),
        "steps": {
            name: {
                "value": values[name].double().numpy(),
                "exponential": step.positive,
                **{key: part.double().numpy() for key, part in step.state_dict().items()},
            }
            for name, step in network.steps.items()
        },
    }
    if network.prior is not None:
        exported["prior"] = {k: v.double().numpy() for k, v in network.prior.state_dict().items()}
    return exported
