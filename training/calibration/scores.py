"""How like a subject's connectivity a matrix is, and the plain matrices that a model has to beat."""

import numpy as np

_DIFFUSION_TIMES = np.geomspace(0.1, 100, 61)


def pairs(matrix: np.ndarray) -> np.ndarray:
    """The entries above the diagonal."""
    return matrix[np.triu_indices(len(matrix), 1)]


def score(predicted: np.ndarray, measured: np.ndarray) -> float:
    """The Pearson correlation over the pairs that both have, or 0 if either is the same for all of them."""
    both = np.stack([pairs(predicted), pairs(measured)])
    both = both[:, np.isfinite(both).all(0)]
    if not both.size or (np.ptp(both, axis=1) <= 1e-12 * np.abs(both).max(1)).any():
        return 0.0
    return float(np.corrcoef(both)[0, 1])


def mean_score(predicted: np.ndarray, subjects: list[np.ndarray]) -> float:
    return float(np.mean([score(predicted, measured) for measured in subjects]))


def mean_connectivity(subjects: list[np.ndarray]) -> np.ndarray:
    """Over the subjects that have each pair, and NaN where none has."""
    with np.errstate(invalid="ignore"):
        return np.nansum(subjects, 0) / np.isfinite(subjects).sum(0)


def undirected(weights: np.ndarray) -> np.ndarray:
    return (weights + weights.T) / 2


def linear_diffusion(weights: np.ndarray, subjects: list[np.ndarray]) -> tuple[np.ndarray, float]:
    """`exp(−τL)` for the normalised Laplacian L, and the τ at which it suits these subjects best."""
    strengths = undirected(np.abs(weights))
    degrees = strengths.sum(1)
    scale = np.where(degrees > 0, degrees, 1) ** -0.5
    rates, patterns = np.linalg.eigh(np.eye(len(weights)) - scale[:, None] * strengths * scale)

    def spread(time: float) -> np.ndarray:
        return (patterns * np.exp(-time * rates)) @ patterns.T

    best = max(_DIFFUSION_TIMES, key=lambda time: mean_score(spread(time), subjects))
    return spread(best), float(best)
