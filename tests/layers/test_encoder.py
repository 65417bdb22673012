"""WetcowEncoder: padding, batch mates, streaming, and the compiler."""

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from layer_kit import assert_same
from torch.nn import functional

from wetcow_torch import WetcowEncoder, as_complex


def encoder(**options):
    torch.manual_seed(0)
    return WetcowEncoder(2, 8, 2, **options)


def test_a_block_is_its_definition():
    model, x = WetcowEncoder(2, 8, 1, strides=[2]), torch.randn(3, 7, 2)
    block, embedded = model.blocks[0], model.embed(x)
    output = block.layer(embedded.transpose(0, 1))[0].transpose(0, 1)
    sizes = [(as_complex(half).abs() ** 2 + 1e-4).sqrt() for half in output.chunk(2, -1)]
    whole = embedded + block.mix(torch.cat([output.relu(), *sizes], -1))
    assert_same([model(x)], [functional.avg_pool1d(whole.mT, 2, ceil_mode=True).mT], 1e-5)


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(
    lengths=st.lists(st.integers(1, 13), min_size=1, max_size=4),
    strides=st.tuples(st.integers(1, 3), st.integers(1, 2)),
    causal=st.booleans(),
    timed=st.booleans(),
)
def test_a_series_depends_on_neither_padding_nor_its_batch_in_training(lengths, strides, causal, timed):
    model, x = encoder(strides=strides, causal=causal, dt=0.5), torch.randn(len(lengths), 14, 2)
    dt, padding = 0.2 + torch.rand(x.shape[:2]), torch.arange(14) >= torch.tensor(lengths)[:, None]
    x[padding], dt[padding] = torch.nan, torch.nan
    together = model(x, torch.tensor(lengths), dt if timed else None)
    alone = [model(x[i : i + 1, :n], dt=dt[i, :n] if timed else None)[0] for i, n in enumerate(lengths)]
    for row, expected in zip(together, alone, strict=True):
        assert_same([row[: len(expected)]], [expected], 1e-4)
        assert not row[len(expected) :].any()
    losses = together.square().sum(), torch.cat(alone).square().sum()
    assert_same(*(torch.autograd.grad(loss, list(model.parameters())) for loss in losses), 1e-3)


def test_a_stream_equals_one_call():
    model, x, dt = encoder(causal=True, strides=(2, 3)), torch.randn(2, 30, 2), torch.rand(2, 30) + 0.5
    state, outputs = None, []
    for chunk, durations in zip(x.split([6, 18, 6], 1), dt.split([6, 18, 6], 1), strict=True):
        output, state = model.stream(chunk, state, durations)
        outputs.append(output)
    assert_same([torch.cat(outputs, 1)], [model(x, dt=dt)], 1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: encoder().stream(x), "causal=True"),
        (lambda x: encoder(causal=True, strides=(2, 2)).stream(x), "multiple of 4"),
        (lambda x: encoder()(x, torch.tensor([3, 7])), "Got 7"),
        (lambda x: encoder()(x, torch.tensor([3.0, 4.0])), "integers"),
        (lambda x: encoder()(x, dt=torch.ones(2)), r"shape \(6,\)"),
        (lambda x: encoder()(x[0]), "batch, steps"),
        (lambda x: encoder(strides=[2]), "each of 2 blocks"),
        (lambda x: encoder(batch_first=False), "batch first"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(torch.ones(2, 6, 2))


@pytest.mark.slow
def test_it_compiles_and_exports_for_any_length():
    model, example = encoder(strides=(2, 1)), (torch.randn(3, 12, 2), torch.tensor([12, 5, 8]))
    compiled = torch.compile(model, fullgraph=True, backend="aot_eager")
    gradients = [
        torch.autograd.grad(run(*example).sum(), list(model.parameters())) for run in (compiled, model)
    ]
    assert_same(*gradients, 1e-4)
    free = torch.export.Dim.DYNAMIC
    exported = torch.export.export(model, example, dynamic_shapes=({0: free, 1: free}, {0: free})).module()
    other = torch.randn(2, 17, 2), torch.tensor([9, 17])
    assert_same([exported(*other)], [model(*other)], 1e-5)


@pytest.mark.slow
def test_onnx_takes_another_length():
    onnxruntime = pytest.importorskip("onnxruntime")
    model, x = WetcowEncoder(2, 4, 1, causal=True, strides=[2]).eval(), torch.randn(2, 15, 2)
    shapes = ({1: torch.export.Dim.DYNAMIC},)
    program = torch.onnx.export(model, (torch.randn(2, 12, 2),), dynamic_shapes=shapes, verbose=False)
    (found,) = onnxruntime.InferenceSession(program.model_proto.SerializeToString()).run(
        None, {"input": x.numpy()}
    )
    assert_same([torch.from_numpy(found)], [model(x)], 1e-4)
