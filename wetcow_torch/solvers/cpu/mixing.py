"""The kernels' share of mixing: from the state and the input to the terms, from those to the units, and back.

The factors read the state from what it sends, whose last two planes are x and y.
"""

from wetcow_torch.solvers.cpu.blocks import Block, dense, helper, planes, repeated, rows, run, transposed
from wetcow_torch.solvers.cpu.records import Call, MixingSpace, Routines, Workspace


@helper
def _state_in(sent: Block) -> Block:
    return planes(sent, sent.planes - 2, 2)


@helper
def _apart(factors: Block, m: MixingSpace) -> Block:
    """Factors that lie side by side, with a plane for each."""
    count, size = m.bias.columns, factors.column_stride
    return Block(factors[0], m.bias.planes, factors[2], count, count * size, factors[5], size, factors[7])


@helper
def kept_factors(drive: Block) -> Block:
    """They follow the drive, in the same row."""
    return planes(drive, drive.planes, 1)


@helper
def _stored(weight: int, bias: int, term_weight: int, space: Workspace) -> tuple[Block, Block, Block, Block]:
    """The state's and the input's part of the factors' weight, their bias, and the terms' weight."""
    m, units, inputs, size = space.mixing, space.state.columns, space.weight_t.rows, space.state.column_stride
    count, row, terms = m.factors.columns, (2 * units + inputs) * size, m.bias.columns
    return (
        Block(weight, 2, count, units, units * size, row, size, 0),
        Block(weight + 2 * units * size, 1, count, inputs, 0, row, size, 0),
        dense(bias, m.bias) if bias else space.zeros,
        dense(term_weight, Block(0, 2, units, terms, 0, 0, size, 0)),
    )


@helper
def prepare(call: Call, do: Routines, space: Workspace, backward: bool) -> None:
    m, lay_out = space.mixing, do.copy if backward else do.transpose
    from_state, from_input, bias, to_units = _stored(
        call.factor_weight, call.factor_bias, call.term_weight, space
    )
    run(do.copy, (m.bias, bias))
    run(lay_out, (m.from_state, from_state))
    run(lay_out, (m.from_input, from_input))
    run(lay_out, (m.to_units, to_units))
    if backward:
        for sums in m.d_bias, m.d_from_state, m.d_from_input, m.d_to_units_t:
            run(do.copy, (sums, space.zeros))


@helper
def mix(do: Routines, m: MixingSpace, projected: Block, sample: Block, sent: Block, kept: Block) -> None:
    """Add the terms to what the input has projected. Their factors are ``kept``, if it has an address."""
    factors, terms = rows(m.factors, 0, sent.rows), rows(m.terms, 0, sent.rows)
    run(do.product, (factors, sample, m.from_input, sent, sent))
    run(do.add_product, (repeated(factors, 2), _state_in(sent), m.from_state, sent, sent))
    run(do.terms, (terms, _apart(factors, m), m.bias, _apart(kept if kept.address else factors, m)))
    reached = planes(projected, 0, 2)
    run(do.add_product, (reached, repeated(terms, 2), m.to_units, sent, sent))


@helper
def pull_back(
    do: Routines, space: Workspace, row: int, kept: Block, d_projected: Block, d_sent: Block
) -> Block:
    """Add to the gradient of what was sent, and return that of the factors."""
    m, count = space.mixing, d_sent.rows
    d_factors, d_terms, factors = rows(m.factors, row, count), rows(m.d_terms, 0, count), _apart(kept, m)
    run(do.terms, (rows(m.terms, row, count), factors, m.bias, factors))
    run(do.copy, (d_terms, space.zeros))
    run(do.add_product, (repeated(d_terms, 2), d_projected, m.to_units, d_sent, d_sent))
    run(do.terms_backward, (d_terms, factors, m.bias, _apart(d_factors, m), m.d_bias))
    run(do.add_product, (_state_in(d_sent), repeated(d_factors, 2), m.from_state, d_sent, d_sent))
    return d_factors


@helper
def add_gradients(do: Routines, space: Workspace, kept: int) -> None:
    """Of the weights, from the last so many rows."""
    m, sent = space.mixing, space.sent
    d_factors, terms = transposed(rows(m.factors, 0, kept)), transposed(rows(m.terms, 0, kept))
    run(do.add_product, (m.d_from_state, repeated(d_factors, 2), _state_in(sent), sent, sent))
    run(do.add_product, (m.d_from_input, d_factors, space.samples, sent, sent))
    run(do.add_product, (m.d_to_units_t, repeated(terms, 2), space.d_projected, sent, sent))


@helper
def add_share(do: Routines, m: MixingSpace, other: MixingSpace) -> None:
    run(do.add, (m.d_bias, other.d_bias))
    run(do.add, (m.d_from_state, other.d_from_state))
    run(do.add, (m.d_from_input, other.d_from_input))
    run(do.add, (m.d_to_units_t, other.d_to_units_t))


@helper
def finish(call: Call, do: Routines, space: Workspace, d_gains: Block) -> None:
    m, weight = space.mixing, _stored(0, 0, call.term_weight, space)[3]
    found = _stored(call.d_factor_weight, call.d_factor_bias, call.d_term_weight, space)
    if call.d_factor_weight:
        run(do.copy, (found[0], m.d_from_state))
        run(do.copy, (found[1], m.d_from_input))
    if call.d_factor_bias:
        run(do.copy, (found[2], m.d_bias))
    run(do.transpose, (m.to_units, m.d_to_units_t))
    run(do.row_dots, (m.to_units, weight, d_gains))
    if call.d_term_weight:
        run(do.copy, (found[3], m.to_units))
