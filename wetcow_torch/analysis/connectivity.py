"""Functional connectivity, and how it changes over time."""

import torch
from torch import Tensor

from wetcow_torch import _checks
from wetcow_torch._types import TensorLike
from wetcow_torch.analysis.signals import real_signal


def functional_connectivity(x: TensorLike) -> Tensor:
    """The Pearson correlation over time of each pair of nodes, as ``(*batch, nodes, nodes)``.

    ``x`` is real, ``(times, *batch, nodes)``, in any unit: ``z.real``, ``z.abs()`` or a BOLD signal. A node
    that never changes has 0 with every other, and gets no gradient. The diagonal is 1.

    >>> from wetcow_torch import analysis
    >>> analysis.functional_connectivity([[0, 4], [1, 2], [2, 0]]).round().tolist()
    [[1.0, -1.0], [-1.0, 1.0]]
    """
    x = real_signal(x)
    if x.dim() < 2 or len(x) < 2:
        raise ValueError(
            f"x must be (times, *batch, nodes) with two or more times, but got {tuple(x.shape)}."
        )
    return _correlations(x)


def connectivity_dynamics(x: TensorLike, window: int, stride: int | None = None) -> Tensor:
    """How alike the functional connectivity is in each two windows, as ``(*batch, windows, windows)``.

    An entry is the Pearson correlation of two windows' connectivities, over the pairs of different nodes.
    Window ``k`` is ``x[k * stride : k * stride + window]``, and samples past the last whole one are unused.

    >>> import torch
    >>> from wetcow_torch import analysis
    >>> analysis.connectivity_dynamics(torch.randn(100, 8), window=20, stride=20).shape
    torch.Size([5, 5])

    Args:
        x: real, ``(times, *batch, nodes)``, with three or more nodes.
        window: a window's length, in samples.
        stride: the samples from one window's start to the next. The default is half a window.
    """
    x, window = real_signal(x), _checks.count("window", window, least=2)
    stride = window // 2 if stride is None else _checks.count("stride", stride)
    if x.dim() < 2 or x.shape[-1] < 3:
        raise ValueError(
            f"x must be (times, *batch, nodes) with three or more nodes, but got {tuple(x.shape)}."
        )
    if window > len(x):
        raise ValueError(f"window is {window} samples, but x has only {len(x)}. Shorten it.")
    in_windows = _correlations(x.unfold(0, window, stride).movedim(-1, 0))
    rows, columns = torch.triu_indices(x.shape[-1], x.shape[-1], 1, device=x.device)
    return _correlations(in_windows[..., rows, columns].transpose(0, -1))


def _correlations(x: Tensor) -> Tensor:
    """Over the first axis, between the entries of the last."""
    change = x - x[:1]  # Exactly 0 for a constant, whose mean may be rounded.
    size = change.detach().abs().amax(0)
    varies = size > 0
    scaled = change / torch.where(varies, size, torch.inf)  # so that squares stay in range
    centred = (scaled - scaled.mean(0)).movedim(0, -2)
    products = centred.mT @ centred
    scale = torch.where(varies, products.diagonal(0, -2, -1), 1).rsqrt()
    correlations = (products * (scale[..., :, None] * scale[..., None, :])).clamp(-1, 1)
    return torch.where(torch.eye(x.shape[-1], dtype=torch.bool, device=x.device), 1, correlations)
