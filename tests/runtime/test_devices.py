"""What a CPU can show of other devices."""

import pytest
import torch

import unfolded_ce as uce
from benchmarks.operations import Counter, count
from tests.networks import Layered
from tests.support import SHIPPED_SQUID, SMALL, TINY, problem, system
from unfolded_ce.precoding.refine import refine


def test_a_channel_moves_as_a_tensor_does():
    channel = uce.draw(TINY, 1, dtype=torch.float64)[0]
    assert channel.to("cpu").coefficients.dtype == torch.complex128
    assert channel.to(torch.float32).coefficients.dtype == torch.complex64
    moved = channel.to("meta", torch.float32)
    assert (moved.occupied.is_meta, moved.coefficients.dtype) == (True, torch.complex64)


@pytest.mark.parametrize("name", [*SHIPPED_SQUID, "layers"])
def test_precoding_and_training_never_look_at_a_value_nor_leave_the_device(name):
    """The meta device has no values, and refuses to mix with the CPU's."""
    network = (Layered(2) if name == "layers" else uce.load(name)).to("meta")
    channel, symbols = (part.to("meta") for part in uce.draw(TINY, 2))
    with Counter() as counter:
        sent = network(channel, symbols)
    assert not {"index_add", "scatter_add", "median"} & set(counter.names)  # racy on CUDA
    assert refine(channel, symbols, sent, network.bits, 1).waveform.is_meta
    uce.SmoothLoss()(channel, symbols, network(channel, symbols, 0.4)).sum().backward()
    assert {w.grad.device.type for w in network.parameters() if w.grad is not None} == {"meta"}


def test_nor_does_the_default_network():
    for bits in (1, 2, 3):
        network = uce.RoundingSquid(bits).to("meta")
        channel, symbols = (part.to("meta") for part in uce.draw(TINY, 2))
        uce.SmoothLoss()(channel, symbols, network(channel, symbols)).sum().backward()
        assert {w.grad.device.type for w in network.parameters() if w.grad is not None} == {"meta"}


@pytest.mark.usefixtures("brief_baselines", "brief_probes")
@pytest.mark.parametrize("network", [None, "unfolded"])
def test_a_default_training_step_keeps_its_budget_of_operations(network):
    operations, _, synchronisations = count(network)
    assert 1000 < operations <= 7000
    assert 0 < synchronisations <= 20


def test_a_device_without_complex_solves_is_named(cli, monkeypatch):
    def missing(*_, **__):
        raise NotImplementedError("linalg_cholesky_ex is not implemented for this device")

    monkeypatch.setattr(torch.linalg, "cholesky_ex", missing)
    cli("evaluate --ckpt 2bit").refused("lacks the complex", "use the CPU")


def test_so_is_one_without_float64(cli, monkeypatch):
    healthy = torch.fft.fft

    def single_only(values, **options):
        if values.dtype == torch.complex128:
            raise TypeError("the framework doesn't support float64")
        return healthy(values, **options)

    monkeypatch.setattr(torch.fft, "fft", single_only)
    cli("evaluate --ckpt 2bit").refused("float64", "use the CPU")


def test_occupied_bins_may_lie_on_an_accelerator():
    class OnAGpu(torch.Tensor):
        def __array__(self, *_, **__):
            raise TypeError("can't convert cuda:0 device type tensor to numpy")

        def cpu(self):
            return self.as_subclass(torch.Tensor)

    data = problem()
    bins = torch.from_numpy(data["occupied"])
    channel = uce.channel_from_taps(
        data["taps"], **system(data) | {"occupied": bins.as_subclass(OnAGpu)}
    )
    assert torch.equal(channel.occupied, bins)


def test_an_accelerators_prox_sums_only_whole_numbers(monkeypatch):
    summed, cumsum = [], torch.Tensor.cumsum
    monkeypatch.setattr(
        torch.Tensor, "cumsum", lambda v, *a: summed.append(v.dtype) or cumsum(v, *a)
    )
    uce.load("2bit-fast").to("meta")(*(part.to("meta") for part in uce.draw(TINY, 1)))
    assert set(summed) == {torch.int64}


@pytest.mark.parametrize("command", [f"train {SMALL}", f"evaluate --ckpt 2bit {SMALL}"])
def test_running_out_of_memory_gives_a_message(cli, monkeypatch, command):
    monkeypatch.setattr(uce.Channel, "scaled", lambda *_: torch.empty(2**60, dtype=torch.uint8))
    cli(command).refused("out of memory", "--batch")
