"""How many worker processes a study gets."""

import torch

from unfolded_ce import limits
from unfolded_ce.channel.operators import SubcarrierChannel
from unfolded_ce.errors import InputError
from unfolded_ce.evaluation.options import Study
from unfolded_ce.evaluation.plan import Plan
from unfolded_ce.runtime.memory import free_memory
from unfolded_ce.runtime.ranks import ranks
from unfolded_ce.runtime.workers import FORKS, usable_cores

# A worker's own memory is taken as a base, plus copies of one batch's arrays in double precision.
# At the paper's size that makes about 0.6 GB, of which a worker uses under half.
BASE_BYTES = 2**28
BYTES_PER_ENTRY = 4 * 16
# Precoded in all. Less work is over before workers would pay, which takes seconds without a fork.
LEAST_SAMPLES = 10**5 if FORKS else 10**7


def allowed_workers(study: Study, device: torch.device) -> int:
    """Those that were asked for, or else one for each core that no other process of ours has."""
    reason = None
    if ranks().count > 1:
        reason = "torchrun or srun already shares out the setups"
    elif device.type != "cpu":
        reason = f"they compute on the CPU, and not on '{device}'"
    if reason and (study.workers or 1) > 1:
        raise InputError(f"--workers cannot go above 1 here: {reason}")
    return 1 if reason else study.workers or max(1, usable_cores() // study.threads)


def workers_for(plan: Plan, device: torch.device) -> int:
    """By default, fewer if the memory is short, and one for a small study."""
    allowed = allowed_workers(plan.study, device)
    if plan.study.workers or allowed == 1:
        return allowed
    samples, entries = 0, 0
    for point in plan.points:
        first = point.source.channel(point.study.seed, plan.stream, 0)
        setups = point.usual or point.setups
        samples += setups * len(point.contenders) * first.antennas * first.subcarriers
        sizes = first.users, first.antennas, first.aps, first.subcarriers
        as_response = isinstance(first, SubcarrierChannel)
        arrays = limits.working_arrays(first.coefficients.shape[1], *sizes, as_response)
        entries = max(entries, plan.study.batch * sum(arrays.values()))
    if samples < LEAST_SAMPLES:
        return 1
    return max(1, min(allowed, free_memory() // (BASE_BYTES + BYTES_PER_ENTRY * entries)))
