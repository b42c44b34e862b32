"""Speed and memory at the paper's size, all contenders in one run.

    python -m benchmarks.speed

Contenders take turns, so that a noisy machine slows all alike. Each time is a median, and each
ratio the median of the ratios within a turn. Every precoder starts from the raw taps, so its work
on the channel is included. The slowest contenders run in the first `--long-turns` alone.
"""

import argparse
import multiprocessing
import statistics
import time

import torch

import unfolded_ce as uce
from benchmarks.operations import count
from benchmarks.predecessors import PREDECESSORS
from tests import dense
from unfolded_ce.channel.sources import draw_taps, system_of
from unfolded_ce.channel.streams import Purpose, Stream, generator
from unfolded_ce.precoding.catalogue import SHIPPED
from unfolded_ce.precoding.options import ExactOptions
from unfolded_ce.precoding.refine import refine
from unfolded_ce.precoding.squid.exact import default_ridge
from unfolded_ce.reporting.tables import as_text
from unfolded_ce.runtime.devices import dtype_of

SLOT = 14  # OFDM symbols
SIZES = {"paper": {}, "10 x subcarriers": {"subcarriers": 20000}, "10 x APs": {"aps": 490}}
SCALED = ("2bit-v2", "2bit-v3", "2bit-ber")
TIMED_AGAINST = PREDECESSORS | {"1bit-ber": "1bit-v3", "2bit-ber": "2bit-v3"}
TIMED_AGAINST |= {"2bit-rounding": "2bit", "2bit-messages": "2bit-rounding"}
NETWORKS = sorted(SHIPPED)


class Problem:
    def __init__(self, settings, arguments):
        scenario = uce.Scenario(**settings)
        self.taps = draw_taps(scenario, generator(0, Stream.TEST, 0, Purpose.CHANNEL))
        self.system, self.arguments = system_of(scenario), arguments
        self.modulation = scenario.modulation
        self.symbols = uce.draw(scenario, 1)[1].to(self.channel().coefficients)

    def channel(self):
        channel = uce.channel_from_taps(self.taps, **self.system, dtype=torch.float64)
        channel = channel.carrying(self.modulation)
        return channel.to(self.arguments.device, dtype_of(self.arguments.precision))

    def precoding(self, precoder):
        return lambda: precoder(self.channel(), self.symbols)

    def slot(self, precoder):
        def work():
            held = precoder.hold(self.channel(), self.symbols)
            for symbol in range(1, SLOT):
                held(self.symbols.roll(symbol, -1))

        return work


def contenders(arguments):
    """The work to time by name: the quick, and the slow."""
    problems = {name: Problem(settings, arguments) for name, settings in SIZES.items()}
    paper = problems.pop("paper")
    channel, symbols = paper.channel(), paper.symbols
    ridge, sent = (
        float(default_ridge(channel, ExactOptions(), True)),
        uce.max_power()(channel, symbols),
    )

    def numpy_power_control():
        options = {"bits": 2, "ridge": ridge, "iterations": 20, "rounds": 10}
        dense.precode(
            paper.taps, symbols[0].cpu().numpy().astype(complex), **paper.system, **options
        )

    quick = {
        "Maximum power": paper.precoding(uce.max_power()),
        "4 refinement sweeps": lambda: refine(paper.channel(), symbols, sent, 2, 4),
    }
    slow = {
        "Dense NumPy power control": numpy_power_control,
        "Exact power control": paper.precoding(uce.power_control()),
    }
    for name in ("ide2", "c2po", "qcm", "ide2@amplitudes=ours", "unquantised"):
        quick[name] = paper.precoding(uce.load(name))
    if arguments.only:
        quick, slow = {}, {}
    for name in arguments.only or NETWORKS:
        network = uce.load(name)
        quick[name] = paper.precoding(network)
        slow[f"{name}, slot"] = paper.slot(network)
    for size, problem in problems.items():
        slow |= {
            f"{name}, {size}": problem.precoding(uce.load(name)) for name in SCALED if name in quick
        }
    return quick, slow


@torch.no_grad()
def peak_growth(size, name, arguments):
    """MB by which one run raises the peak memory of a fresh process."""
    torch.set_num_threads(arguments.threads)
    Problem({"aps": 2, "users": 2, "subcarriers": 600}, arguments).precoding(uce.load(name))()
    work = Problem(SIZES[size], arguments).precoding(uce.load(name))
    before = forget_peak()
    work()
    return (high_water_mark() - before) / 1024


def forget_peak():
    """Start the peak anew from the memory in use, which is returned in kB. Linux alone can."""
    with open("/proc/self/clear_refs", "w") as peak:
        peak.write("5")
    return high_water_mark()


def high_water_mark():
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))


@torch.no_grad()
def timings(arguments):
    """Each contender's milliseconds, turn by turn."""
    quick, slow = contenders(arguments)
    times = {name: [] for name in quick | slow}
    for turn in range(arguments.turns):
        for name, job in (quick | slow if turn < arguments.long_turns else quick).items():
            if name in quick:
                job()  # warm caches, and let the other library's threads fall asleep
            start = time.perf_counter()
            job()
            if arguments.device != "cpu":
                torch.accelerator.synchronize()
            times[name].append(1e3 * (time.perf_counter() - start))
    return times


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=NETWORKS, help="these networks, and no others")
    parser.add_argument("--turns", type=int, default=7)
    parser.add_argument("--long-turns", type=int, default=2)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--precision", default="float32", choices=("float32", "float64"))
    arguments = parser.parse_args()
    torch.set_num_threads(arguments.threads)
    times = timings(arguments)
    median = {name: statistics.median(values) for name, values in times.items()}

    def ratio(top, bottom):
        if bottom not in times:
            return ""
        pairs = zip(times[top], times[bottom], strict=False)
        return f"{statistics.median(a / b for a, b in pairs):.2f}"

    table = [["Checkpoint", "ms", "Over its predecessor", f"ms per symbol in a slot of {SLOT}"]]
    for name in arguments.only or NETWORKS:
        in_slot, against = median[f"{name}, slot"] / SLOT, ratio(name, TIMED_AGAINST.get(name))
        table.append([name, f"{median[name]:.0f}", against, f"{in_slot:.0f}"])
    print(as_text(table), end="\n\n")

    others = [name for name in times if name.partition(",")[0] not in NETWORKS]
    table = [["Other", "Measured"], *([f"{name}, ms", f"{median[name]:.0f}"] for name in others)]
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for name in (name for name in SCALED if name in times):
            sizes = SIZES if arguments.device == "cpu" else ()
            memory = {size: pool.apply(peak_growth, (size, name, arguments)) for size in sizes}
            for size in list(SIZES)[1:]:
                table.append([f"{name}, {size}: time, times", ratio(f"{name}, {size}", name)])
                if memory:
                    label = f"{name}, {size}: memory, times its {memory['paper']:.0f} MB"
                    table.append([label, f"{memory[size] / memory['paper']:.2f}"])
    operations, _, waits = count()
    table.append(["Operations, and synchronisations, in a training step", f"{operations}, {waits}"])
    print(as_text(table))


if __name__ == "__main__":
    main()
