import shutil

import pytest
import torch

import unfolded_ce as uce
from tests.networks import Deep, Same, Sharper
from tests.support import ROOT, SMALL, TINY, results
from unfolded_ce.settings import arguments_text, parse_arguments

pytestmark = pytest.mark.usefixtures("no_images", "brief_baselines")


@pytest.fixture
def saved(tmp_path):
    settings = {"steps": 1, "batch": 1, "validation_setups": 1, "progress": False}
    return lambda network: uce.train(network, TINY, out=tmp_path, **settings).checkpoint


def assert_alike(first, second):
    inputs = uce.draw(TINY, 2)
    assert (uce.precode(first, *inputs).waveform == uce.precode(second, *inputs).waveform).all()


def test_a_built_network_comes_back_with_its_arguments(saved):
    path = saved(network := Deep(3, layers=7))
    assert_alike(uce.load(path, network=Deep), network)
    with pytest.raises(uce.InputError, match="layers was 7"):
        uce.load(path, network=Deep(3))
    with pytest.raises(uce.InputError, match="did you mean 'layers'"):
        uce.load(path, network=Deep, layer=3)


def test_an_argument_that_it_does_not_keep_is_asked_for(saved):
    path = saved(network := Deep(layers=3, ridge=30))
    with pytest.raises(uce.InputError, match="could not record the ridge"):
        uce.load(path, network=Deep)
    assert_alike(uce.load(path, network=Deep, ridge=30), network)


def test_an_attribute_that_is_not_its_argument_is_not_trusted(saved):
    class Doubled(Deep):
        def __init__(self, bits=2, layers=1):
            super().__init__(bits, 2 * layers)

    with pytest.raises(uce.InputError, match="could not record the layers"):
        uce.load(saved(Doubled(layers=2)), network=Doubled)


@pytest.mark.parametrize("kind", [uce.Propagation, Same])
def test_a_denoiser_is_asked_for_by_name(saved, kind):
    network = kind(2, 3, leakage_weight=2, denoiser=Sharper())
    network.denoiser.log_gain.data.fill_(0.5)
    path = saved(network)
    with pytest.raises(uce.InputError, match="could not record the denoiser of"):
        uce.load(path, kind)
    assert_alike(uce.load(path, kind, denoiser=Sharper()), network)
    module = uce.PrecoderModule.load_from_checkpoint(path, network=kind, denoiser=Sharper())
    assert_alike(module.network, network)


def test_an_older_checkpoint_says_that_it_assumes_the_defaults(saved):
    content = torch.load(path := saved(Deep()), weights_only=True)
    del content["unrecorded"]
    torch.save(content | {"format_version": 2, "architecture": {"bits": 2}}, path)
    with pytest.warns(UserWarning, match="default layers, ridge"):
        assert uce.load(path, Deep).layers == 2


def test_the_command_line_takes_arguments_and_the_run_keeps_them(study):
    shutil.copy(ROOT / "tests/networks.py", "own.py")
    train, flag = f"train {SMALL} --steps 1 --validation-setups 1", "--network own.py:Deep"
    study(f"{train} {flag}@layers=5,ridge=2.5,bits=3 --out run").succeeded()
    study(f"train --config run/config.yaml {flag} --out again").succeeded()
    study(f"{train} --init run/best.ckpt {flag} --out tuned").succeeded()
    for folder in ("run", "again", "tuned"):
        weights = uce.load(f"{folder}/best.ckpt", Deep).state_dict()
        (wanted := Deep(3, 5, 2.5)).load_state_dict(weights)
        assert_alike(uce.load(f"{folder}/best.ckpt", Deep), wanted)
    study(f"evaluate {SMALL} --setups 1 {flag}@layers=1 --out out").succeeded()
    assert "layers=1" in results("out")["points"][0]["methods"][-1]["label"]
    study(f"{train} {flag}@depth=2 --out no").refused("no argument 'depth'")
    study(f"{train} {flag}@layers=[ --out no").refused("cannot read")


def test_arguments_survive_as_text():
    arguments = parse_arguments("b=[1, 2],a=soft,c-d=-1e-3,e='x,y=1',f=true,g=inf")
    assert arguments == {
        "a": "soft",
        "b": [1, 2],
        "c_d": -1e-3,
        "e": "x,y=1",
        "f": True,
        "g": 1e999,
    }
    assert parse_arguments(arguments_text(arguments)) == arguments


def test_keywords_that_are_passed_on_are_recorded_or_asked_for(saved):
    class Passing(Deep):
        def __init__(self, bits, **keywords):
            super().__init__(bits, **keywords)

    path = saved(network := Passing(2, layers=5))
    assert_alike(uce.load(path, Passing), network)
    shutil.rmtree(path.parent)
    path = saved(network := Passing(2, ridge=30))
    with pytest.raises(uce.InputError, match="keywords"):
        uce.load(path, Passing)
    assert_alike(uce.load(path, Passing, ridge=30), network)


def test_a_part_that_is_given_again_but_differs_gets_a_warning(saved):
    first, second = Sharper(), Sharper()
    first.temperature, second.temperature = 2, 1
    with pytest.warns(UserWarning, match="temperature was 2"):
        uce.load(saved(uce.Propagation(2, 2, denoiser=first)), denoiser=second)
