"""A whole call of a cell, forward or backward: from stored weights, through the loop over time, to gradients.

Samples do not interact, so each job takes its own rows through the whole sequence and never waits. It does so
a tile of rows at a time, which stays in cache. Every job lays out the weights for itself, on every call, so
none can be out of date. Each entry point takes the address of a ``Call``.
"""

from wetcow_torch.solvers.cpu import mixing
from wetcow_torch.solvers.cpu.blocks import (
    Block,
    at,
    columns,
    dense,
    diagonal,
    first_row,
    flush_denormals,
    helper,
    planes,
    read_integer,
    reader,
    repeated,
    restore_mode,
    rows,
    run,
    take_ticket,
    transposed,
)  # fmt: skip
from wetcow_torch.solvers.cpu.records import MOST_STORED, Call, Plan, Routines, Workspace

_read_call, _read_plan, _read_workspace = reader(Call), reader(Plan), reader(Workspace)
_STORED = len(Call._fields)  # where the addresses of the per-unit tensors start


@helper
def _sequence(call: Call, address: int, like: Block, step: int, row: int, first: int) -> Block:
    """A tile of a (steps, batch, planes * columns) tensor, in the order in which its steps are taken."""
    size = like.column_stride
    address += first * row * size
    if call.reverse:
        address, step = address + (call.steps - 1) * step * size, -step
    return Block(
        address, like.planes, like.rows, like.columns, like.columns * size, row * size, size, step * size
    )


@helper
def _contiguous(call: Call, address: int, like: Block, first: int, steps: bool, absent: Block) -> Block:
    """A tile of a contiguous tensor, with or without an axis of steps."""
    width = like.planes * like.columns
    return _sequence(call, address, like, steps * call.batch * width, width, first) if address else absent


@helper
def _drives(call: Call, space: Workspace, like: Block, first: int, absent: Block) -> Block:
    width = like.planes * like.columns + space.mixing.factors.columns
    return _sequence(call, call.drives, like, call.batch * width, width, first) if call.drives else absent


@helper
def _given(call: Call, space: Workspace, first: int, count: int) -> tuple[Block, Block, Block]:
    """A tile of the input, of the steps' lengths and of the first state."""
    state = rows(space.state, 0, count)
    sample, duration = (
        columns(planes(state, 0, 1), 0, space.weight_t.rows),
        columns(planes(state, 0, 1), 0, 1),
    )
    return (
        _sequence(call, call.input, sample, call.input_step, call.input_row, first),
        _sequence(call, call.h, duration, call.h_step, call.h_row, first) if call.h else space.ones,
        _contiguous(call, call.first, state, first, False, space.zeros),
    )


@helper
def _coupling(call: Call, plan: Plan, space: Workspace, address: int) -> tuple[Block, Block]:
    """The coupling, or its gradient, and the wiring."""
    units = space.state.columns
    if plan.routines.along_edges:
        edges = Block(call.wiring, 1, 2, call.edges, 0, 8 * call.edges, 8, 0)
        return dense(address, columns(rows(space.state, 0, 1), 0, call.edges)), edges
    square = rows(space.state, 0, units)
    return dense(address, square), dense(call.wiring, square) if call.wiring else space.ones


@helper
def _move_stored(address: int, plan: Plan, space: Workspace, gradients: bool) -> None:
    """Gather the per-unit tensors, or hand out their gradients."""
    first = 0
    for index in range(plan.stored):
        count = read_integer(plan.stored_rows, index)
        tensor = read_integer(address, _STORED + gradients * MOST_STORED + index)
        ours = planes(space.d_stored if gradients else space.stored, first, count)
        if not gradients:
            run(plan.routines.copy, (ours, dense(tensor, ours) if tensor else space.zeros))
        elif tensor:
            run(plan.routines.copy, (dense(tensor, ours), ours))
        first += count


@helper
def _modulating(plan: Plan, block: Block) -> Block:
    return planes(block, block.planes - plan.modulations, plan.modulations)


@helper
def _prepare(address: int, call: Call, plan: Plan, space: Workspace, backward: bool) -> None:
    """Derive the constants, and lay out the weights for the products."""
    do, units = plan.routines, space.state.columns
    _move_stored(address, plan, space, False)
    run(do.derive, (space.constants, space.stored))
    weight = dense(call.weight, columns(rows(space.weight_t, 0, units), 0, space.weight_t.rows))
    if do.terms:
        mixing.prepare(call, do, space, backward)
    if backward:  # only the modulations are projected again
        run(do.transpose, (_modulating(plan, space.weight_t), _modulating(plan, weight)))
        if call.d_input:
            run(do.copy, (space.weight, weight))
    else:
        run(do.transpose, (space.weight_t, weight))
    if not space.matrices.address:
        return
    coupling, mask = _coupling(call, plan, space, call.coupling)
    if backward:
        _lay_out(plan, space, space.matrices, coupling, mask, 0)
        return
    for first in range(0, units, space.strip.rows):
        strip = _lay_out(plan, space, space.strip, coupling, mask, first)
        run(do.transpose, (columns(space.matrices, first, strip.rows), strip))


@helper
def _lay_out(plan: Plan, space: Workspace, room: Block, coupling: Block, mask: Block, first: int) -> Block:
    """As many rows of a dense coupling's real matrices as there is room for, from ``first`` on."""
    count = min(room.rows, coupling.rows - first)
    strip = rows(room, 0, count)
    run(plan.routines.matrices, (strip, rows(coupling, first, count), rows(mask, first, count)))
    if plan.zero_diagonal:
        run(plan.routines.copy, (diagonal(columns(strip, first, count)), space.zeros))
    return strip


@helper
def _couple_once(plan: Plan, space: Workspace, out: Block, sent: Block, coupling: Block, mask: Block) -> None:
    """For one step of one sample, transposing the matrices would take longer than using them as they lie."""
    run(plan.routines.copy, (out, space.zeros))
    for first in range(0, out.columns, space.strip.rows):
        strip = _lay_out(plan, space, space.strip, coupling, mask, first)
        run(plan.routines.row_dots, (strip, first_row(sent), transposed(columns(out, first, strip.rows))))


@helper
def _couple_sparsely(
    do: Routines, space: Workspace, out: Block, signal: Block, coupling: Block, edges: Block, sent: Block
) -> None:
    """Send ``signal`` along the edges. Backward it goes against them, and what was ``sent`` is needed too."""
    target = columns(space.by_unit, 0, out.rows)
    source, sent_by_unit = at(target, 1), at(target, 2)
    run(do.copy, (space.by_unit, space.zeros))
    run(do.transpose, (source, signal))
    if do.step_backward:
        run(do.transpose, (sent_by_unit, sent))
    run(do.along_edges, (target, source, edges, coupling, sent_by_unit, space.d_matrices))
    run(do.transpose, (out, target))


@helper
def _forward_tile(call: Call, plan: Plan, space: Workspace, first: int, count: int) -> None:
    do = plan.routines
    spare, sent = rows(space.state, 0, count), rows(space.sent, 0, count)
    projected, products = rows(space.projected, 0, count), rows(space.products, 0, count)
    input, h, state = _given(call, space, first, count)
    last = _contiguous(call, call.last, spare, first, False, spare)
    states = _contiguous(call, call.states, spare, first, True, last)
    drives = _drives(call, space, spare, first, spare)
    coupling, wiring = _coupling(call, plan, space, call.coupling)

    run(do.send, (sent, state))
    for t in range(call.steps):
        new, drive = at(states, t), at(drives, t)
        run(do.product, (projected, repeated(at(input, t), projected.planes), space.weight_t, sent, sent))
        if do.terms:
            kept = mixing.kept_factors(drive) if call.drives else space.d_sample  # which is absent
            mixing.mix(do, space.mixing, projected, at(input, t), sent, kept)
        if do.along_edges:
            _couple_sparsely(do, space, products, sent, coupling, wiring, sent)
        elif space.matrices.address:
            run(do.product, (products, sent, space.matrices, new, drive))
        else:
            _couple_once(plan, space, products, sent, coupling, wiring)
        run(do.step, (sent, state, products, projected, space.constants, at(h, t), new, drive))
        state = new
    run(do.copy, (last, state))


@helper
def _backward_tile(call: Call, plan: Plan, space: Workspace, first: int, count: int) -> None:
    do, zeros = plan.routines, space.zeros
    carry, d_sent = rows(space.state, 0, count), rows(space.products, 0, count)
    d_sample, d_duration = rows(space.d_sample, 0, count), rows(space.d_duration, 0, count)
    projected, modulation_weight = rows(space.projected, 0, count), _modulating(plan, space.weight_t)
    modulation = _modulating(plan, projected)
    input, h, start = _given(call, space, first, count)
    states = _contiguous(call, call.states, carry, first, True, zeros)
    drives = _drives(call, space, carry, first, zeros)
    d_input = _contiguous(call, call.d_input, d_sample, first, True, zeros)
    d_h = _contiguous(call, call.d_h, columns(d_duration, 0, 1), first, True, zeros)
    d_states = zeros
    if call.d_states:
        d_states = _sequence(call, call.d_states, carry, call.d_states_step, call.d_states_row, first)
    coupling, wiring = _coupling(call, plan, space, call.coupling)

    run(do.copy, (carry, _contiguous(call, call.last, carry, first, False, zeros)))
    run(do.copy, (d_sent, zeros))
    kept = 0  # rows of the steps whose share of the weights' gradients is still to be added
    for t in range(call.steps - 1, -1, -1):
        sample, sent = rows(space.samples, kept, count), rows(space.sent, kept, count)
        d_products, d_projected = rows(space.d_products, kept, count), rows(space.d_projected, kept, count)
        run(do.copy, (sample, at(input, t)))
        run(do.product, (modulation, repeated(sample, modulation.planes), modulation_weight, sample, sample))
        given = carry, at(states, t - 1) if t else start, at(drives, t), projected, space.constants, at(h, t)
        found = sent, d_products, d_projected, space.d_constants, d_duration
        run(do.step_backward, given + (at(d_states, t), d_sent) + found)  # noqa: RUF005 (numba cannot unpack)
        if do.along_edges:
            _couple_sparsely(do, space, d_sent, d_products, coupling, wiring, sent)
        elif t or call.d_first:
            run(do.product, (d_sent, d_products, space.matrices, at(states, t - 2), at(drives, t - 1)))
        d_factors = sample
        if do.terms:
            d_factors = mixing.pull_back(
                do, space, kept, mixing.kept_factors(at(drives, t)), d_projected, d_sent
            )
        if call.d_input:
            for plane in range(d_projected.planes):
                factors = planes(d_projected, plane, 1), planes(space.weight, plane, 1)
                run(do.add_product if plane else do.product, (d_sample, factors[0], factors[1], sent, sent))
            if do.terms:
                run(do.add_product, (d_sample, d_factors, space.mixing.from_input, sent, sent))
            run(do.copy, (at(d_input, t), d_sample))
        if call.d_h:
            run(do.copy, (at(d_h, t), zeros))
            run(do.row_dots, (d_duration, space.ones, at(d_h, t)))
        kept += count
        if kept + count > space.sent.rows or t == 0:
            samples = repeated(transposed(rows(space.samples, 0, kept)), d_projected.planes)
            run(do.add_product, (space.d_weight_t, samples, space.d_projected, sent, sent))
            if not do.along_edges:
                d_all = transposed(rows(space.d_products, 0, kept))
                run(do.add_product, (space.d_matrices, d_all, space.sent, sent, sent))
            if do.terms:
                mixing.add_gradients(do, space, kept)
            kept = 0
    if call.d_first:
        run(
            do.send_backward,
            (_contiguous(call, call.d_first, carry, first, False, zeros), start, carry, d_sent),
        )


def forward(address: int) -> None:
    """Fill ``last``, and ``states`` and ``drives`` if they are wanted.

    Any number of threads may call this.
    """
    call = _read_call(address, 0)
    plan, mode = _read_plan(call.plan, 0), flush_denormals()
    job = take_ticket(address)
    while job < plan.jobs:
        space, stop = _read_workspace(plan.workspaces, job), call.batch * (job + 1) // plan.jobs
        _prepare(address, call, plan, space, False)
        for first in range(call.batch * job // plan.jobs, stop, space.state.rows):
            _forward_tile(call, plan, space, first, min(space.state.rows, stop - first))
        job = take_ticket(address)
    restore_mode(mode)


def backward(address: int) -> None:
    """Fill the gradients of the input, of ``h`` and of the first state.

    Each job keeps its share of the rest.
    """
    call = _read_call(address, 0)
    plan, mode = _read_plan(call.plan, 0), flush_denormals()
    job = take_ticket(address)
    while job < plan.jobs:
        space, stop = _read_workspace(plan.workspaces, job), call.batch * (job + 1) // plan.jobs
        _prepare(address, call, plan, space, True)
        for sums in space.d_weight_t, space.d_matrices, space.d_constants:
            run(plan.routines.copy, (sums, space.zeros))
        for first in range(call.batch * job // plan.jobs, stop, space.state.rows):
            _backward_tile(call, plan, space, first, min(space.state.rows, stop - first))
        job = take_ticket(address)
    restore_mode(mode)


def finish(address: int) -> None:
    """After ``backward``, add up the jobs' shares in a fixed order, and fill the weights' gradients."""
    call = _read_call(address, 0)
    plan, mode = _read_plan(call.plan, 0), flush_denormals()
    do, space = plan.routines, _read_workspace(plan.workspaces, 0)
    for job in range(1, plan.jobs):
        other = _read_workspace(plan.workspaces, job)
        run(do.add, (space.d_weight_t, other.d_weight_t))
        run(do.add, (space.d_matrices, other.d_matrices))
        run(do.add, (space.d_constants, other.d_constants))
        if do.terms:
            mixing.add_share(do, space.mixing, other.mixing)

    d_weight, inputs = dense(call.d_weight, space.weight), space.weight.planes
    d_gains = transposed(planes(space.d_constants, space.d_constants.planes - inputs - 1, inputs))
    run(do.transpose, (d_weight, space.d_weight_t))
    run(do.row_dots, (d_weight, dense(call.weight, space.weight), d_gains))
    if do.terms:
        mixing.finish(call, do, space, d_gains)

    coupling, wiring = _coupling(call, plan, space, call.coupling)
    d_coupling, d_gain = dense(call.d_coupling, coupling), repeated(planes(d_gains, inputs, 1), 1)
    if do.along_edges:
        run(do.copy, (d_coupling, space.d_matrices))
        run(do.edge_dots, (d_coupling, coupling, d_gain, wiring))
    else:
        run(do.matrices_backward, (d_coupling, space.d_matrices, wiring))
        if plan.zero_diagonal:
            run(do.copy, (diagonal(d_coupling), space.zeros))
        run(do.row_dots, (d_coupling, coupling, d_gain))

    run(do.derive_backward, (space.d_stored, space.stored, space.d_constants))
    _move_stored(address, plan, space, True)
    restore_mode(mode)
