"""The plan of the study of size: a few powers at each number of APs.

It runs no reference beside the user's precoders, since any of ours would take the longest.
"""

import math
from dataclasses import replace

from unfolded_ce.errors import InputError
from unfolded_ce.evaluation.lineup import Contenders, at_subjects_bits, lined_up, with_receiver
from unfolded_ce.evaluation.options import SizeStudy
from unfolded_ce.evaluation.plan import Plan
from unfolded_ce.evaluation.points import Announce, checked_point
from unfolded_ce.evaluation.powers import power_axis, wiener_crossing
from unfolded_ce.evaluation.sampler import source_of
from unfolded_ce.evaluation.waterfall import along_power
from unfolded_ce.limits import MIN_BAD_SETUPS

USUAL_SETUPS = 100  # at the smallest size
# In dB over the `wiener_crossing`. With two phase bits, good precoders have 1e-3 after the first.
STEPS = (1, 4, 7, 10, 13)
ONE_BIT_DB = 4  # that one phase bit needs more


def _grown(study: SizeStudy, aps: int) -> SizeStudy:
    own = study.scenario
    factor = aps / own.aps
    sizes = {"users": max(1, round(own.users * factor)), "side": own.side * math.sqrt(factor)}
    scenario = type(own).from_mapping({**own.to_mapping(), "aps": aps, **sizes})
    return replace(study, scenario=scenario)


def plan_size(
    study: SizeStudy, subjects: Contenders, others: Contenders, announce: Announce
) -> Plan:
    """All precoders at all powers, size after size."""
    if not subjects and not others:
        raise InputError("name a precoder with --ckpt or --methods")
    study = with_receiver(study, subjects, others)
    subjects, others, widths = at_subjects_bits(subjects, others)
    contenders = lined_up(study, [*subjects, *others])

    studies = [_grown(study, aps) for aps in sorted({*study.sizes})]
    smallest, most = studies[0], study.setups or USUAL_SETUPS
    source = source_of(smallest)
    start = wiener_crossing(smallest, source, power_axis(smallest, source))
    start += ONE_BIT_DB if widths == [1] else 0
    powers = study.powers or tuple(str(start + step) for step in STEPS)

    points, sizes = [], []
    for each in studies:
        aps, users = each.scenario.aps, each.scenario.users
        setups = max(min(most, MIN_BAD_SETUPS), math.ceil(most * smallest.scenario.aps / aps))
        each = replace(each, setups=setups, powers=powers)
        own = checked_point(each, source_of(each), contenders, setups, announce)
        plan = along_power(each, own, setups, announce)
        points += plan.points
        sizes += [{"aps": aps, "users": users}] * len(plan.points)
    return Plan("size", study, points, plan.vary, extras={"sizes": sizes})
