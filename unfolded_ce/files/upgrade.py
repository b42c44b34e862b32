"""Any stored file, turned into today's as it is read. Nothing else knows of earlier formats."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

from unfolded_ce.files.formats import CURRENT, VERSION_KEY
from unfolded_ce.link.settings import Link

Content = dict[str, Any]
RENAMED_STEPS = {  # after checkpoint format 2
    "fill": "target_power",
    "caution": "distortion_ridge",
    "give": "missed_slack",
    "stir": "dither",
}
# Up to checkpoint format 3, our networks left out these arguments at these values.
UNSAID: dict[str, Content] = {
    "unfolded": {"tiers": 1},
    "propagation": {"controller": "scheduled", "search": True}
    | dict.fromkeys(("receive_denoiser", "levels", "polish")),
}
OF_UNFOLDED = ("carry", "prior", "floor", "tiers")  # which chose that network up to config format 2


def _checkpoint_2(old: Content) -> Content:
    """Format 1 held the unfolded network alone, and the optimiser with counters as `resume`."""
    resume, config = old.get("resume") or {}, old["training"]["config"]
    new = old | {
        "network": "unfolded",
        "state_dict": {f"network.{name}": value for name, value in old["state_dict"].items()},
        "training": {**old["training"], **resume.get("progress", {})},
        "hyper_parameters": {name: config[name] for name in ("dither", "gradient_clip")},
        "pytorch-lightning_version": "2.6.0",
    }
    if resume:  # with the learning rate of the step before, and no schedule
        step, steps = old["training"]["step"], max(1, config["steps"])
        rate = (config["learning_rate"] or 0) * min(1, (step + 1) / 10)
        for group in resume["optimiser"]["param_groups"]:
            group["lr"] = rate * (1 + math.cos(math.pi * step / steps)) / 2
        schedule = {"last_epoch": step, "lr_lambdas": [None, None]}
        new |= {"optimizer_states": [resume["optimiser"]], "lr_schedulers": [schedule]}
    return new


def _checkpoint_3(old: Content) -> Content:
    """Format 2 asked for no arguments, and expectation propagation held its steps itself."""
    weights = {}
    for key, values in old["state_dict"].items():
        if old["network"] == "propagation" and key.startswith("network.steps."):
            _, _, name, part = key.split(".")
            key = f"network.controller.steps.{RENAMED_STEPS.get(name, name)}.{part}"
        weights[key] = values
    return old | {"state_dict": weights, "unrecorded": []}


def _checkpoint_4(old: Content) -> Content:
    """Format 3 left out some arguments of our networks, and kept search=False as an attribute."""
    architecture, unrecorded = {**old["architecture"]}, old["unrecorded"]
    if old["network"] == "propagation":
        attributes = old.get("attributes", {})
        architecture |= {name: attributes[name] for name in unrecorded if name in attributes}
        unrecorded = [name for name in unrecorded if name not in architecture]
    architecture |= UNSAID.get(old["network"], {}) | architecture
    architecture = {name: v for name, v in architecture.items() if name not in unrecorded}

    training = {**old["training"]}
    for key in (key for key in ("config", "system") if training.get(key)):
        config = {"network": old["network"], **training[key]}
        training[key] = upgraded_config(config, config.pop(VERSION_KEY, 1))
    return old | {"architecture": architecture, "unrecorded": unrecorded, "training": training}


def upgraded_checkpoint(content: Content) -> Content:
    for upgrade in (_checkpoint_2, _checkpoint_3, _checkpoint_4)[content[VERSION_KEY] - 1 :]:
        content = upgrade(content)
    return content | {VERSION_KEY: CURRENT["checkpoint"]}


def _config_2(old: Content) -> Content:
    """Format 1 left some values to defaults of its own, where format 2 takes the recipe's."""
    values = {"waterfall_bits": 2, **old} if old.get("power_range") else {**old}
    if not old.get("init"):
        values.setdefault("network", "unfolded")
    if old.get("variety") and isinstance(scenario := old.get("scenario") or {}, Mapping):
        values["scenario"] = {"subcarriers": 64, **scenario}
    aims_at_the_ber = old.get("controller") == "ber" or "-ber" in str(old.get("init"))
    if "qam" in str(old.get("scenario")).lower() and not aims_at_the_ber:
        values.setdefault("receiver", "common")
    if "learning_rate" in old and old["learning_rate"] is None:
        values["learning_rate"] = 0.005 if old.get("init") else 0.015
    squids = ("stages", "layers", "carry", "prior", "floor")
    if all(name in old for name in (*squids, "save_every")):  # it was saved by a run
        values = {"network": "unfolded", "loss": "smooth", **values}
        if values["network"] != "unfolded":  # which saved these for any network
            values = {name: value for name, value in values.items() if name not in squids}
    return values


def _config_3(old: Content) -> Content:
    """Format 2 left out the scheduled controller, and a link's settings at their defaults.

    Its seed drew the validation setups too.
    """
    values = {"validation_seed": old["seed"], **old} if "seed" in old else {**old}
    if old.get("network") == "propagation" and not old.get("init"):
        values.setdefault("controller", "scheduled")
    if old.get("init") and isinstance(link := old.get("link") or {}, dict):
        values["link"] = vars(Link()) | link  # what it leaves out is not that checkpoint's
    return values


def upgraded_config(values: Content, version: int | None) -> Content:
    """That of a training. One without a `version` was written by hand, and has today's defaults."""
    for upgrade in (_config_2, _config_3)[(version or CURRENT["config"]) - 1 :]:
        values = upgrade(values)
    chosen_by = [name for name in (*OF_UNFOLDED, "dither") if values.get(name) is not None]
    if chosen_by and not (values.get("network") or values.get("init")):
        message = f"the config has {chosen_by[0]} but no network, so it trains unfolded: name that"
        warnings.warn(message, stacklevel=1)
        return {"network": "unfolded", **values}
    return values


def _system_of(settings: Content) -> str:
    scenario, channels = settings["scenario"], settings["channels"]
    sizes = "{aps} APs \N{MULTIPLICATION SIGN} {antennas_per_ap} antennas, {users} users, "
    sizes += "{subcarriers} subcarriers, {antenna_power:g} W per antenna"
    where = f"The channels of {channels['path']}" if channels else sizes.format(**scenario)
    return f"{where}, {scenario['modulation'].upper()}."


def upgraded_results(results: Content, waterfall: Content | None) -> Content:
    """Format 1 had no titles at first, and no system in words.

    It kept an evaluation's `waterfall` in a subfolder, where other code may have left it.
    """
    if results[VERSION_KEY] > 1:
        return results
    for part in filter(None, (results, waterfall)):
        part.setdefault("system", _system_of(part["settings"]))
        part.setdefault("vary", None)
        part.setdefault("provenance", {**part["versions"], "our code": None})
        for method in (method for point in part["points"] for method in point["methods"]):
            method.setdefault("title", method["label"])
    if waterfall:
        own, other = results["provenance"], waterfall["provenance"]
        if all(own.get(key) == other.get(key) for key in ("our code", "your code")):
            results["waterfall"] = waterfall
    return results | {VERSION_KEY: CURRENT["results"]}
