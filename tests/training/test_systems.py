"""WetcowSystem and `wetcow identify`, against closed forms and autograd."""

import json
import pickle
from pathlib import Path

import c_kit
import numpy as np
import pytest
import torch
from scipy import io, signal

from wetcow_torch.systems.marquardt import jacobians
from wetcow_torch.systems.modes import KINDS, TERM_KINDS, Modes
from wetcow_training.estimators import WetcowSystem
from wetcow_training.main import main


def spring(u, hardening=0.05):
    """At small amplitude its poles are those of z² - 1.6 z + 0.9."""
    y = np.zeros(len(u) + 2)
    for i, force in enumerate(u):
        y[i + 2] = 1.6 * y[i + 1] - 0.9 * y[i] - hardening * y[i + 1] ** 3 + 0.2 * force
    return y[2:]


def noise(seed, *shape):
    return np.random.default_rng(seed).normal(size=shape)


@pytest.fixture(scope="module")
def system():
    u = noise(0, 2000)
    return WetcowSystem(0).fit(u, spring(u) + 0.002 * noise(1, 2000), dt=0.01)


def random_modes(kind, seed=0):
    generator, linear = torch.Generator().manual_seed(seed), Modes(2, 2, 1)
    linear.set_modes(torch.tensor([-0.2 + 0.5j]), torch.tensor([[0.3, 0.2j, 0.1]]))
    model = linear.grown(2, 2 * (kind in TERM_KINDS), kind, generator, linear)
    for each in model.free():
        each += 0.03 * torch.randn(each.shape, generator=generator)
    return model


@pytest.mark.parametrize("kind", KINDS)
def test_the_jacobian_is_autograds(kind):
    model, u = random_modes(kind), torch.tensor(noise(0, 12, 2, 2)).float()
    start, direction = torch.full((2, 4), 0.2, requires_grad=True), torch.tensor(noise(1, 48))
    (model(u, start)[0].flatten() @ direction.float()).backward()
    with torch.no_grad():
        found = direction @ torch.cat([each for _, each in jacobians(model, u, start.detach(), True)])
        for each in model.parameters():
            each.copy_(each.grad if each.grad is not None else 0)
    wanted = torch.cat([each.flatten() for each in (*model.free(), start.grad)])
    torch.testing.assert_close(found.float(), wanted, atol=2e-3, rtol=2e-3)


def test_a_mean_of_models_is_one_cell():
    members, u = [random_modes("squash", seed) for seed in range(3)], torch.tensor(noise(0, 30, 1, 2)).float()
    wanted = sum(each(u, torch.zeros(1, 4))[0] for each in members) / 3
    torch.testing.assert_close(Modes.mean_of(members)(u, torch.zeros(1, 12))[0], wanted, atol=1e-3, rtol=0)


def test_it_finds_the_resonance_and_holds_when_driven_harder(system):
    pole = np.log(np.roots([1, -1.6, 0.9])[0])
    nearest = abs(system.frequencies_ - 9).argmin()
    assert system.frequencies_[nearest] == pytest.approx(abs(pole) / (2 * np.pi * 0.01), rel=0.01)
    assert system.damping_ratios_[nearest] == pytest.approx(-pole.real / abs(pole), rel=0.1)
    u = 1.2 * noise(2, 1000)
    assert system.predict(u).shape == u.shape and system.score(u, spring(u)) > 0.999
    assert (
        np.mean((spring(u, 0) - spring(u)) ** 2) > 0.1 * spring(u).var()
    )  # which no linear model would give


def test_an_input_far_outside_is_reported(system):
    for call in system.predict, system.stream:
        with pytest.warns(UserWarning, match="far outside"):
            call(5 * noise(2, 50))


def test_the_network_passes_gradients_to_its_input(system):
    u = torch.tensor(noise(3, 1, 20, 1), requires_grad=True)
    system.network_(u)[0, -1, 0].backward()
    nudge = 0.01 * np.eye(20)[15]
    wanted = (spring(u.detach().numpy().ravel() + nudge) - spring(u.detach().numpy().ravel() - nudge))[
        -1
    ] / 0.02
    assert u.grad[0, 15, 0].item() == pytest.approx(wanted, abs=0.005) and abs(wanted) > 0.05


def test_it_streams_pickles_and_exports(system, tmp_path):
    u = noise(4, 200)
    wanted = system.predict(u)
    first, state = pickle.loads(pickle.dumps(system)).stream(u[:7])
    np.testing.assert_allclose(np.append(first, system.stream(u[7:], state)[0]), wanted, atol=1e-4)
    if c_kit.HAS_GCC:
        system.export_c(tmp_path / "net.h")
        np.testing.assert_allclose(c_kit.compiled(tmp_path)(u[:, None])[:, 0], wanted, atol=1e-4)


def test_several_records_inputs_and_outputs_with_gaps():
    def linear(u):
        a, b = signal.lfilter([1], [1, -1.2, 0.8], u @ [1, 2]), signal.lfilter([1], [1, -0.7], u[:, 1])
        return np.c_[a + b, 1000 + a - b]

    u = [noise(0, 700, 2), noise(1, 500, 2)]
    y = list(map(linear, u))
    y[0][50:90, 1] = u[1][-1, 0] = np.nan
    y[1][-1] = np.nan
    with pytest.warns(UserWarning, match="u lacks 1 values"):
        model = WetcowSystem(0, kind="linear").fit(u, y)
    new = noise(2, 300, 2)
    np.testing.assert_allclose(model.predict([new])[0][30:], linear(new)[30:], atol=0.1)


def test_it_finds_a_resonance_behind_a_rectifier_that_no_linear_fit_sees():
    u, new = np.random.default_rng(0).normal(size=(2, 1000))
    y, wanted = (signal.lfilter([0, 0.2], [1, -1.6, 0.85], each) ** 2 for each in (u, new))
    assert WetcowSystem(0, kind="pair", terms=2).fit(u, y).score(new, wanted) > 0.99


def test_a_budget_that_runs_out_is_reported():
    with pytest.warns(UserWarning, match="time budget"):
        model = WetcowSystem(0, max_seconds=0).fit(u := noise(0, 500), spring(u, 0))
    assert model.score(u, spring(u, 0)) > 0.5


@pytest.mark.parametrize(
    ("u", "y", "cause"),
    [
        (noise(0, 100), noise(1, 99), r"\[100\] steps, but y has \[99\]"),
        (np.ones(100), noise(1, 100), "u is constant"),
        (noise(0, 100), np.ones(100), "y is constant"),
        (noise(0, 20), noise(1, 20), "Record for longer"),
        (1j * noise(0, 100), noise(1, 100), "two parts"),
        (noise(0, 100), np.full(100, np.inf), "holds inf"),
    ],
)
def test_bad_input(u, y, cause):
    with pytest.raises(ValueError, match=cause):
        WetcowSystem().fit(u, y)


@pytest.mark.parametrize("suffix", ["csv", "npz", "mat"])
def test_the_command(suffix, tmp_path, capsys):
    u, path, run = noise(0, 600), tmp_path / f"spring.{suffix}", tmp_path / "run"
    y, flags = spring(u, 0), []
    command = ["identify", f"--data.source={path}", "--model.modes=1", "--model.terms=0", f"--out={run}"]
    if suffix == "csv":
        table = np.c_[np.arange(600) / 100, y, u]
        np.savetxt(path, table, "%.7g", ",", header="time,place,force", comments="")
        assert main(command) == 2 and "--data.inputs" in capsys.readouterr().err
        flags = ["--data.inputs", "force", "--data.outputs", "place"]
    elif suffix == "npz":
        np.savez(path, u=u, y=y, rate=100)
    else:
        io.savemat(path, {"u": u, "y": y, "Ts": 0.01})
    assert main([*command, *flags]) == 0
    assert main(["identify", f"--config={run}/config.yaml", f"--out={run}-again"]) == 0
    (result,), (again,) = (json.loads(Path(x, "results.json").read_text()) for x in (run, f"{run}-again"))
    assert result["frequencies"] == again["frequencies"] == pytest.approx([9.06], rel=0.01)
    assert (run / "system.png").stat().st_size > 10_000
    assert main(["predict", f"--ckpt_path={run}", f"--data.source={path}", f"--out={run}/new.csv"]) == 0
    found = np.loadtxt(run / "new.csv", delimiter=",", skiprows=1, usecols=2)
    np.testing.assert_allclose(found, y, atol=0.02)
    capsys.readouterr()
    assert main(["test", f"--ckpt_path={run}", f"--data.test_source={path}"]) == 0
    printed = float(capsys.readouterr().out.split("test rmse ")[1].split()[0])
    assert printed == pytest.approx(result["train_rmse"][0], abs=1e-6)
    np.savez(slow := tmp_path / "slow.npz", u=u, force=u, rate=50)
    assert main(["predict", f"--ckpt_path={run}", f"--data.source={slow}", f"--out={run}/slow.csv"]) == 2
    assert "0.02 apart, but the system runs at 0.01" in capsys.readouterr().err
