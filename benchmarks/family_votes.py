"""What each family of the one-pass method adds, from one fit in which none is dropped."""

from unittest import mock

import torch

from wetcow_torch.one_pass.series import weighing
from wetcow_torch.one_pass.series.features import FAMILIES
from wetcow_torch.one_pass.series.method import OnePass
from wetcow_training.estimators import WetcowClassifier


def family_scores(x, y, new, groups=None):
    """The classes, and the scores of the `new` series by each family alone and by the vote without it."""
    seen, hold_vote = {}, OnePass._hold_vote

    def noting(self, solutions, scored):
        seen.update(solutions=solutions, scored=scored)
        hold_vote(self, solutions, scored)

    everyone = property(lambda _: list(seen["solutions"]))
    with mock.patch.object(OnePass, "_hold_vote", noting), mock.patch.object(OnePass, "voters", everyone):
        model = WetcowClassifier("one-pass", random_state=0).fit(x, y, groups=groups)
    solutions, scored, method = seen["solutions"], seen["scored"], model.network_.method
    part = model._new_series(new, None).series
    batches = [
        method.features(each, solutions) for each in model.network_.batches_of(part)(torch.arange(part.size))
    ]
    own = {name: torch.cat([method.read_outs[name](each[name]) for each in batches]) for name in solutions}

    def voted(names):
        votes = weighing.vote(torch.stack([solutions[name].left_out for name in names]), scored)
        return scored.mean + sum(
            vote * (own[name] - scored.mean) for vote, name in zip(votes, names, strict=True)
        )

    found = {f"{name} alone": own.get(name, scored.mean.expand(part.size, -1)) for name in FAMILIES}
    found |= {f"without {name}": voted([each for each in own if each != name]) for name in FAMILIES}
    return model.classes_, {key: each.numpy() for key, each in (found | {"all": voted(list(own))}).items()}
