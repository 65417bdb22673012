"""Compile the routines and lay out the scratch space that calls of one size share."""

import ctypes
import struct
from typing import Any, NamedTuple

from wetcow_torch.solvers.cpu import algebra, kernels, pointwise
from wetcow_torch.solvers.cpu.cache import native
from wetcow_torch.solvers.cpu.memory import Arena
from wetcow_torch.solvers.cpu.pointwise import Variant
from wetcow_torch.solvers.cpu.records import MOST_STORED, Call, MixingSpace, Plan, Routines, Workspace
from wetcow_torch.solvers.cpu.vectors import LINE
from wetcow_torch.solvers.kinds import RULES

TILE = 64  # the most rows that go through the sequence together
_DEPTH = 64  # rows in each product that forms a weight's gradient, which is at least a tile
CALL = struct.Struct(f"{len(Call._fields) + 2 * MOST_STORED}q")


class Sizes(NamedTuple):
    kind: str
    physics: str | None  # None if the weights are a Network's, with their gains already in them
    itemsize: int
    inputs: int
    units: int
    edges: int | None  # None if the coupling is dense
    terms: int
    shared_h: bool
    rows: int  # of the batch, for each job
    jobs: int
    once: bool  # one step of one sample
    backward: bool
    want_h: bool

    @property
    def variant(self) -> Variant:
        return Variant(self.kind, self.edges is not None, self.shared_h)


class Prepared:
    """A ``Plan``, the kernels that it is for, and room for one ``Call`` at a time."""

    def __init__(self, sizes: Sizes) -> None:
        self._arena = arena = Arena(sizes.itemsize)
        workspaces = arena.record([_workspace(arena, sizes) for _ in range(sizes.jobs)])
        stored = pointwise.stored_rows(sizes.kind, sizes.physics)
        plan = Plan(
            _routines(sizes), sizes.jobs, workspaces, len(stored), arena.record(stored), bool(sizes.physics),
            RULES[sizes.kind].modulations,
        )  # fmt: skip
        self.plan, self.worth_keeping = arena.record(plan), arena.worth_keeping
        self.unused = (0,) * (MOST_STORED - len(stored))
        self.call = ctypes.create_string_buffer(CALL.size)
        self.address = ctypes.addressof(self.call)
        self.kernel = native(kernels.backward if sizes.backward else kernels.forward)
        self.finish: Any = native(kernels.finish).ctypes if sizes.backward else None


def _routines(sizes: Sizes) -> Routines:
    size, variant, planes = sizes.itemsize, sizes.variant, RULES[sizes.kind].planes
    found = {
        "copy": algebra.copy(size, False),
        "add": algebra.copy(size, True),
        "transpose": algebra.transpose(size),
        "product": algebra.product(size, False),
        "row_dots": algebra.row_dots(size),
        "derive": pointwise.derive(size, sizes.kind, sizes.physics),
    }
    if sizes.terms or sizes.backward:
        found["add_product"] = algebra.product(size, True)
    if sizes.terms:
        found["terms"] = pointwise.terms(size, sizes.kind, not sizes.backward)
        found["terms_backward"] = pointwise.terms_backward(size, sizes.kind) if sizes.backward else 0
    if variant.sparse:
        found["along_edges"] = algebra.along_edges(size, planes, sizes.backward)
    else:
        found["matrices"] = pointwise.matrices(size, planes)
    if not sizes.backward:
        return Routines(**found, send=pointwise.send(size, variant), step=pointwise.step(size, variant))
    if variant.sparse:
        found["edge_dots"] = algebra.edge_dots(size)
    else:
        found["matrices_backward"] = pointwise.matrices_backward(size, planes)
    return Routines(
        **found,
        step_backward=pointwise.step_backward(size, variant, sizes.want_h),
        send_backward=pointwise.send_backward(size, variant),
        derive_backward=pointwise.derive_backward(size, sizes.kind, sizes.physics),
    )


def _workspace(arena: Arena, sizes: Sizes) -> Workspace:
    rule, inputs, units, lanes = RULES[sizes.kind], sizes.inputs, sizes.units, LINE // sizes.itemsize
    products, projections = sizes.variant.products, rule.input_planes
    stored, constants = (
        sum(pointwise.stored_rows(sizes.kind, sizes.physics)),
        rule.constants + 2 * projections + 1,
    )
    rows = sizes.rows if sizes.edges is None else min(sizes.rows, lanes)
    kept = _DEPTH if sizes.backward and sizes.edges is None else rows
    blocks = {
        "zeros": arena.constant(0, max(units, inputs, sizes.edges or 0, sizes.terms * 4)),
        "ones": arena.constant(1, units),
        "stored": arena.block(stored, 1, units),
        "constants": arena.block(constants, 1, units),
        "weight_t": arena.block(projections, inputs, units),
        "state": arena.block(rule.planes, rows, units),
        "projected": arena.block(projections, rows, units),
        "products": arena.block(products, rows, units),
        "sent": arena.block(products, kept, units),
    }
    if sizes.edges is None:
        blocks["strip"] = arena.block(products, 4 if sizes.once else lanes, units)
        if sizes.backward or not sizes.once:
            blocks["matrices"] = arena.block(products, units, units)
    else:
        blocks["by_unit"] = arena.block(products, units, lanes, steps=3)
    if sizes.backward:
        d_matrices = (units, units) if sizes.edges is None else (1, sizes.edges)
        blocks |= {
            "samples": arena.block(1, kept, inputs),
            "d_products": arena.block(products, kept, units),
            "d_projected": arena.block(projections, kept, units),
            "weight": arena.block(projections, units, inputs),
            "d_sample": arena.block(1, rows, inputs),
            "d_duration": arena.block(1, rows, units),
            "d_weight_t": arena.block(projections, inputs, units),
            "d_matrices": arena.block(products, *d_matrices),
            "d_constants": arena.block(constants, 1, units),
            "d_stored": arena.block(stored, 1, units),
        }
    return Workspace(**blocks, mixing=_mixing_space(arena, sizes, rows, kept))


def _mixing_space(arena: Arena, sizes: Sizes, rows: int, kept: int) -> MixingSpace:
    if not (form := RULES[sizes.kind].terms):
        return MixingSpace()
    terms, factors, planes = sizes.terms, form.factors * sizes.terms, RULES[sizes.kind].planes
    matrices = (planes, factors, sizes.units), (1, factors, sizes.inputs), (planes, sizes.units, terms)
    transposes = [(count, columns, height) for count, height, columns in matrices]
    shapes = [(form.factors, 1, terms), *(matrices if sizes.backward else transposes)]
    shapes += [(1, kept, factors), (1, kept, terms)]
    if sizes.backward:
        shapes += [(1, rows, terms), shapes[0], *matrices[:2], transposes[2]]
    return MixingSpace(*(arena.block(*shape) for shape in shapes))
