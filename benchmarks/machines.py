"""State machines, as tables in which `table[state, symbol]` is the next state. Each starts in state 0."""

import itertools

import numpy as np
import torch


def products(permutations, symbols=None):
    """The state is the product of the symbols so far. The first permutation is the identity."""
    places = {each: i for i, each in enumerate(permutations)}
    return [[places[tuple(b[i] for i in a)] for b in symbols or permutations] for a in permutations]


def sums(modulus):
    return np.add.outer(range(modulus), range(modulus)) % modulus


def even(count):
    return [
        each
        for each in itertools.permutations(range(count))
        if sum(a > b for a, b in itertools.combinations(each, 2)) % 2 == 0
    ]


MACHINES = {
    "parity": sums(2),
    "sums modulo 5": sums(5),
    "products in S3": products(list(itertools.permutations(range(3)))),
    "products in A5": products(even(5)),
}


def walk(table, batch, steps, generator=None):
    """One-hot symbols of (steps, batch, symbols), and the state after each."""
    table = np.asarray(table)
    symbols = torch.randint(table.shape[1], (steps, batch), generator=generator)
    state, states = np.zeros(batch, int), []
    for each in symbols.numpy():
        states.append(state := table[state, each])
    return torch.eye(table.shape[1])[symbols], torch.from_numpy(np.stack(states))
