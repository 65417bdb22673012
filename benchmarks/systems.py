"""Free runs on measured physical systems, and the resonances of a simulated one.

    python benchmarks/systems.py FOLDER [--sets ...] [--models ...]

FOLDER has silverbox, tanks, emps and amplifier-apa as .npz files of u, y, u_test and y_test. Silverbox also
has u_arrow and y_arrow. WETCOW gets three seeds, and each of the others one. The GRU has as many weights as
WETCOW chose, the same optimiser, and the same held-out end to choose its penalty and its best step.
SysIdentPy's polynomial NARX gets its lags and size chosen on that end too: pip install sysidentpy.

The data are by Wigren and Schoukens, 2013 (Silverbox); Schoukens and Noël, 2017 (tanks); Janot, Gautier and
Brunot, 2019 (EMPS); and Wu et al., OpenDPD (amplifier).
"""

import argparse
import functools
import itertools
import statistics
import time
import warnings
from pathlib import Path

import numpy as np
import torch
from records import RESULTS, Record
from scipy.integrate import solve_ivp
from timing import print_table
from torch import nn

from wetcow_torch.systems.modes import Slope
from wetcow_torch.systems.records import Records
from wetcow_torch.systems.search import Choices, Search, _loss, weights_in
from wetcow_training.estimators import WetcowSystem

SETS = "silverbox", "tanks", "emps", "amplifier-apa"
MODELS = "wetcow", "linear", "papers", "gru", "sysidentpy"


class Gru(nn.Module):
    """With the derivatives that `Marquardt` asks for. Its head also reads the input, as WETCOW's does."""

    def __init__(self, inputs, outputs, width):
        super().__init__()
        self.layer, self.head = nn.GRU(inputs, width), nn.Linear(width + inputs, outputs)

    def forward(self, u, state):
        states = self.layer(u, state[None].contiguous())[0]
        return self.head(torch.cat([states, u], -1)), states

    def free(self):
        return [each.data for each in self.parameters()]

    def priors(self):
        return [torch.ones_like(each) for each in self.free()]

    def constrain(self, steps):
        pass

    def linearised(self, u, h):
        w_in, w_own, b_in, b_own, head, _ = self.free()
        new, old, width = (u @ w_in.T + b_in).chunk(3, 1), (h @ w_own.T + b_own).chunk(3, 1), h.shape[1]
        r, z = (new[0] + old[0]).sigmoid(), (new[1] + old[1]).sigmoid()
        n = (new[2] + r * old[2]).tanh()
        by_n, reach = (1 - z) * (1 - n * n), torch.cat([torch.eye(width), head[:, :width]])
        gates = [by_n * old[2] * r * (1 - r), (h - n) * z * (1 - z)]
        by_new, by_old = (reach.repeat(1, 3) * torch.cat([*gates, x], 1)[:, None] for x in (by_n, by_n * r))
        by_head, one = torch.eye(len(reach))[:, width:].expand(len(u), -1, -1), u.new_ones(len(u), 1)
        read = torch.cat([n + z * (h - n), u], 1)
        pairs = (by_new, u), (by_old, h), (by_new, one), (by_old, one), (by_head, read), (by_head, one)
        return reach * z[:, None] + by_old @ w_own, [Slope(*each) for each in pairs]


@torch.no_grad()
def gru(u, y, parameters):
    torch.manual_seed(0)
    search = Search(records := Records([u], [y]), Choices(), 0, 240, id)
    search.linear()  # which settles how start states are found
    models = (Gru(u.shape[1], y.shape[1], width) for width in range(2, 30))
    model = min(models, key=lambda each: abs(weights_in(each) - parameters))
    found = search.fitted(model, torch.zeros(1, model.layer.hidden_size), 60, 0.03)
    found = min((search.fitted(found.model, found.starts, 24, x) for x in (0.03, 1.0)), key=_loss)
    found = search.fitted(found.model, found.starts, 30, found.penalty, 2**15 // y.shape[1], True)
    (u_mean, u_std, *_), (y_mean, y_std, *_) = records.u_scales, records.y_scales

    def predict(u):
        scaled = ((torch.from_numpy(u) - u_mean) / u_std).float()[:, None]
        return (y_mean + y_std * found.model(scaled, found.starts[:1])[0][:, 0].detach()).numpy()

    return predict, weights_in(model)


def sysidentpy(u, y):
    """One model for each output, fitted to at most 20,000 samples.

    A run starts from y's first training values.
    """
    from sysidentpy.basis_function import Polynomial
    from sysidentpy.model_structure_selection import FROLS

    u, y = u[-25_000:], y[-25_000:]
    mean, std, end = u.mean(0), u.std(0), len(u) * 4 // 5

    def fit(y, lags, degree, terms, steps):
        inputs = [list(range(1, lags + 1))] * u.shape[1] if u.shape[1] > 1 else lags
        model = FROLS(
            ylag=lags, xlag=inputs, order_selection=False, n_terms=terms, basis_function=Polynomial(degree)
        )
        return model.fit(X=early(u)[:steps], y=y[:steps])

    def early(u):
        """Its inputs start at lag 1."""
        return (np.concatenate([u[1:], u[-1:]]) - mean) / std

    def held_out_error(y, setting):
        error = fit(y, *setting, end).predict(X=early(u)[end:], y=y[end:][: setting[0]]) - y[end:]
        return np.nan_to_num(np.mean(error**2), nan=np.inf)

    settings, models = [(2, 1, 4), (2, 2, 10), (2, 3, 10), (2, 3, 20), (3, 3, 20)], []
    for own in y.T[..., None]:
        models.append(fit(own, *min(settings, key=functools.partial(held_out_error, own)), None))

    def predict(new):
        return np.hstack([x.predict(X=early(new), y=y[: x.max_lag, [i]]) for i, x in enumerate(models)])

    return predict, sum(len(each.theta) for each in models)


def measure(record, folder, name, model, seed):
    data = {
        key: x.reshape(len(x), -1).astype(float)
        for key, x in np.load(folder / f"{name}.npz").items()
        if x.ndim
    }
    u, y, start, found = data["u"], data["y"], time.process_time(), {}
    if model == "gru":
        predict, parameters = gru(u, y, min(record.entries()[f"{name}/wetcow/0"]["parameters"], len(u) // 4))
    elif model == "sysidentpy":
        predict, parameters = sysidentpy(u, y)
    else:
        system = WetcowSystem(seed, kind=None if model == "wetcow" else model, verbose=False).fit(u, y)
        predict, parameters = system.predict, system.n_parameters_
        found = {"chosen": f"{system.modes_} modes, {system.terms_} terms, {system.kind_}"}
    found |= {"seconds": time.process_time() - start, "parameters": parameters}
    error = predict(data["u_test"]) - data["y_test"]

    def rms(values):
        return float(np.nan_to_num(np.sqrt(np.mean(values**2)), nan=1e9, posinf=1e9))

    if name == "silverbox":
        arrow = predict(data["u_arrow"]) - data["y_arrow"]
        parts = {"multisine": error[50:], "arrow": arrow[50:], "arrow's first 32,000": arrow[50:32_000]}
        return found | {f"{key}, mV": 1000 * rms(x) for key, x in parts.items()}
    if name.startswith("amplifier"):
        return found | {"NMSE, dB": float(20 * np.log10(rms(error) / rms(data["y_test"])))}
    return found | ({"V": rms(error)} if name == "tanks" else {"mm": 1000 * rms(error)})


def resonances(seed):
    """Two masses, the first on a hardening spring, with 1% of noise on the output."""
    rng, dt, stiffness = np.random.default_rng(seed), 0.25, np.array([[3.0, -1.0], [-1.0, 1.5]])
    u, state, y = 0.6 * rng.normal(size=6000), np.zeros(4), []

    def slope(_, x, force):
        return [*x[2:], *([force - 0.8 * x[0] ** 3, 0] - stiffness @ x[:2] - 0.12 * x[2:])]

    for force in u:
        y.append((state := solve_ivp(slope, (0, dt), state, args=(force,), rtol=1e-7, atol=1e-9).y[:, -1])[0])
    system = WetcowSystem(seed, verbose=False).fit(u, y + 0.01 * np.std(y) * rng.normal(size=len(y)), dt)
    true = np.sqrt(np.linalg.eigvalsh(stiffness))
    nearest = np.abs(2 * np.pi * system.frequencies_ - true[:, None]).argmin(1)
    errors = 2 * np.pi * system.frequencies_[nearest] / true, system.damping_ratios_[nearest] / (0.06 / true)
    return {
        f"{key} error, %": float(100 * abs(x - 1).max())
        for key, x in zip(("frequency", "damping"), errors, strict=True)
    }


def table(entries):
    rows = {}
    for key, entry in entries.items():
        name, model, _ = key.split("/")
        for figure in (each for each in entry if each not in ("commit", "cpu", "chosen")):
            rows.setdefault(f"{name}, {figure}", {}).setdefault(model, []).append(entry[figure])

    def cell(values):
        return f"{statistics.mean(values):.3g}" + f" ({min(values):.3g} to {max(values):.3g})" * (
            len(values) > 1
        )

    print_table(
        ["system", *MODELS],
        ([key, *(cell(x[m]) if m in x else "" for m in MODELS)] for key, x in rows.items()),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--sets", nargs="+", default=[*SETS, "simulated"])
    parser.add_argument("--models", nargs="+", default=MODELS, choices=MODELS)
    parser.add_argument("--out", type=Path, default=RESULTS / "systems.json")
    args = parser.parse_args()
    record = Record(args.out)
    torch.set_num_threads(1)
    warnings.simplefilter("ignore")
    for model, name in itertools.product(args.models, args.sets):
        for seed in range(3 if model == "wetcow" else name != "simulated"):
            run = (
                resonances
                if name == "simulated"
                else functools.partial(measure, record, args.folder, name, model)
            )
            record.get(f"{name}/{model}/{seed}", functools.partial(run, seed))
    table(record.entries())


if __name__ == "__main__":
    main()
