"""Run by test_cuda in a process of its own, since Triton reads TRITON_INTERPRET when it is imported."""

import sys

import torch
from layer_kit import assert_same, lively, results

from wetcow_torch import KuramotoLayer, LIFLayer, WetcowLayer
from wetcow_torch.solvers import backends, fused
from wetcow_torch.solvers.cuda import kernels, scan

fused._kernels = lambda device: scan
KINDS = WetcowLayer, KuramotoLayer, LIFLayer


def interpret():
    """The kernels equal the reference, with one launch for the sequence and with one for each step."""
    launches, run = [], type(kernels.forward).run
    type(kernels.forward).run = lambda *args, **kwargs: launches.append(run(*args, **kwargs))
    for kind in KINDS:
        for limit, (steps, batch, hidden), expected in (
            (128, (3, 17, 70), 2),
            (0, (2, 1, 66), 5),
            (128, (1, 2, 2), 2),
        ):
            scan.WHOLE_SEQUENCE_UNITS = limit
            layer = lively(kind, 3, hidden, backend="reference")
            given = torch.randn(steps, batch, 3), 2 * torch.randn(1, batch, hidden), torch.rand(steps, batch)
            given = [x.requires_grad_() for x in given]
            wanted = results(layer, *given)
            layer.backend = "fused"
            launches.clear()
            assert_same(results(layer, *given), wanted, 1e-4)
            assert len(launches) == expected
        gradients = []
        for layer.backend in ("fused", "reference"):  # with none of the optional gradients
            gradients.append(torch.autograd.grad(layer(given[0].detach())[1].sin().sum(), layer.parameters()))
        assert_same(*gradients, 1e-4)
        assert backends.kernel_works(layer.cells[0]._kind, torch.device("cpu"), True)


def compile_cubins():
    """Each kernel builds for A100 and H100 from the arguments that it is really launched with."""
    import triton
    from triton.backends.compiler import GPUTarget
    from triton.compiler import ASTSource

    built = []

    def build(kernel, *args, grid, warmup, num_stages, **constants):
        signature = {
            name: "*fp32" if torch.is_tensor(x) else "i32"
            for name, x in zip(kernel.arg_names, args, strict=False)
        }
        source = ASTSource(kernel, signature | dict.fromkeys(constants, "constexpr"), constants)
        for capability in 80, 90:
            binary = triton.compile(source, GPUTarget("cuda", capability, 32), {"num_stages": num_stages})
            assert binary.asm["cubin"].startswith(b"\x7fELF")
            assert "tf32" not in binary.asm["ptx"]
            assert binary.metadata.shared <= 48 * 1024
            built.append(binary)

    type(kernels.forward).run = build
    for kind in KINDS:
        results(kind(3, 8), torch.ones(2, 2, 3), None, torch.ones(2, 2, requires_grad=True))
    assert len(built) == 12


globals()[sys.argv[1]]()
