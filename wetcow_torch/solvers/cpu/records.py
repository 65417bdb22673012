"""What Python hands to the recurrent kernels. Each is laid out in memory as its integers, in order.

To add a routine, write it under ``@routine``, give it a field in ``Routines``, and fill that in
``plan._routines``. It finds its blocks by position, so give them to ``run`` in the order of their names. To
pass a kernel something new, add a field to ``Call``, and pack it at the same position in ``launch._launch``.
"""

from typing import NamedTuple

from wetcow_torch.solvers.cpu.blocks import Block

MOST_STORED = 9  # per-unit tensors of a cell, the bias among them


class Routines(NamedTuple):
    """Addresses of functions from ``algebra`` and ``pointwise``, or 0 for one that is not needed."""

    copy: int
    add: int
    transpose: int
    product: int
    derive: int
    row_dots: int
    add_product: int = 0
    matrices: int = 0
    along_edges: int = 0
    send: int = 0
    step: int = 0
    step_backward: int = 0
    send_backward: int = 0
    matrices_backward: int = 0
    derive_backward: int = 0
    edge_dots: int = 0
    terms: int = 0
    terms_backward: int = 0


_NONE = Block(0, 0, 0, 0, 0, 0, 0, 0)


class MixingSpace(NamedTuple):
    """A job's scratch space for mixing. A term's factors lie side by side, so one product gives them all."""

    bias: Block = _NONE  # a plane for each factor
    # These three are transposed when going forward.
    from_state: Block = _NONE
    from_input: Block = _NONE
    to_units: Block = _NONE
    # Backward, these two keep the last few steps, and the first holds the factors' gradients.
    factors: Block = _NONE
    terms: Block = _NONE
    d_terms: Block = _NONE
    d_bias: Block = _NONE
    d_from_state: Block = _NONE
    d_from_input: Block = _NONE
    d_to_units_t: Block = _NONE


class Workspace(NamedTuple):
    """One job's scratch space. Blocks with a row for each sample have as many as go through time together."""

    zeros: Block  # of any shape up to the largest here
    ones: Block
    stored: Block  # the per-unit tensors, end to end
    constants: Block
    weight_t: Block  # the input's weight, with a row for each input
    state: Block  # forward, a drive that is not kept; backward, the gradient of the state
    projected: Block
    products: Block  # backward, the gradient of what was sent
    # Forward these have one step. Backward they keep the last few, so that a weight's gradient is one deep
    # product.
    sent: Block
    samples: Block = _NONE
    d_products: Block = _NONE
    d_projected: Block = _NONE
    # For a dense coupling: its real matrices, transposed when going forward, and a few rows on their way
    # there.
    matrices: Block = _NONE
    strip: Block = _NONE
    # For a sparse coupling: three steps, each with a row for each unit and a column for each sample.
    by_unit: Block = _NONE
    # For the backward pass.
    weight: Block = _NONE
    d_sample: Block = _NONE
    d_duration: Block = _NONE
    d_weight_t: Block = _NONE
    d_matrices: Block = _NONE  # if sparse, the gradient of each edge
    d_constants: Block = _NONE
    d_stored: Block = _NONE
    mixing: MixingSpace = MixingSpace()


class Plan(NamedTuple):
    """What calls of the same sizes share."""

    routines: Routines
    jobs: int
    workspaces: int  # the address of one for each job
    stored: int  # how many per-unit tensors there are
    stored_rows: int  # the address of each one's number of rows
    zero_diagonal: int
    modulations: int


class Call(NamedTuple):
    """One call. An address of 0 is a tensor of zeros, or one that is not wanted.

    Tensors are contiguous unless their strides are here, in numbers. In memory, the record is followed by the
    address of each per-unit tensor, and then by the address for the gradient of each.
    """

    tickets: int  # counts the jobs that have been taken
    plan: int
    steps: int
    batch: int
    reverse: int
    input: int
    input_step: int
    input_row: int
    h: int  # 0 here is all ones
    h_step: int
    h_row: int
    first: int
    states: int
    drives: int
    last: int  # backward, its gradient
    d_states: int
    d_states_step: int
    d_states_row: int
    d_input: int
    d_h: int
    d_first: int
    d_weight: int
    d_coupling: int
    factor_weight: int
    factor_bias: int
    term_weight: int
    d_factor_weight: int
    d_factor_bias: int
    d_term_weight: int
    edges: int  # how many, if the coupling is sparse
    weight: int
    coupling: int
    wiring: int  # a dense coupling's mask, or a sparse one's edges
