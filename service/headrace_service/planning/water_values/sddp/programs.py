"""A stage's program, split into one for each node."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from headrace_service.domain.base import Floats, Ints
from headrace_service.planning.water_values.figures import Money
from headrace_service.planning.water_values.sddp.stages import StageModel
from headrace_service.programs.linear import Linear, Matrix
from headrace_service.programs.program import Form
from headrace_service.river.breaches import Side


@dataclass(frozen=True, eq=False)
class Frame:
    """What the nodes of a stage share.

    A part of the incoming state is its origin plus its unit times its column. `worth` is the money that one unit of the
    solver's gain stands for, and `gives` names the hard limits that can give way.
    """

    origins: Floats
    units: Floats
    out_units: Floats
    discount: float
    worth: float
    gives: list[tuple[str, Side]]
    step_count: int
    trace_count: int
    reservoir_count: int


@dataclass(frozen=True, eq=False)
class NodeProgram:
    """The incoming state has the first columns, and the outgoing state the last but one. The last is for what follows.

    `gains` is by part of money and column, with `constants` beside it. `readings` and `offsets` give the traces, and
    then how far each hard limit gives way, by step. In each row of `apart`, one of the two must be zero.
    """

    frame: Frame
    form: Form
    gains: Floats
    constants: Floats
    readings: Matrix
    offsets: Floats
    apart: tuple[Matrix, Matrix] | None


def split(stage: StageModel) -> list[NodeProgram]:
    model, figures, form, count = stage.model, stage.figures, stage.form, stage.stage.node_count
    width, steps = len(form.gain) + 1, stage.stage.step_count
    gives = [it.amount if len(it.amount) == count * steps else model.slots.mean(it.amount) for it in model.ledger.gives]
    traces = [*figures.volumes, figures.power, *figures.spills]
    read, money = Linear.stack([*traces, *gives]), Linear.stack(figures.money)
    read_nodes, money_nodes = (np.arange(len(each)) // steps % count for each in (read, money))
    node_of_column, node_of_row = _owners(stage, [(read, read_nodes), (money, money_nodes)])
    parts = np.arange(len(money)) // (count * steps)
    gains = _matrix(money.summed_into(money_nodes * len(Money) + parts, count * len(Money)), width)
    constants = np.bincount(money_nodes * len(Money) + parts, money.constant).reshape(count, -1)
    earning = np.abs(figures.money[Money.ENERGY].factors)
    worth = max(float(earning.mean()) if earning.size else 0.0, 1e-4 * stage.study.dearest_water * stage.units[0])
    named = [(give.id, give.side) for give in model.ledger.gives]
    counts = (steps, len(traces), len(figures.volumes))
    frame = Frame(stage.origins, stage.units, stage.out_units, float(stage.case.discount[-1]), worth, named, *counts)
    entries = (form.matrix.data, form.matrix.indices, form.matrix.indptr)
    matrix, readings = sparse.csr_array(entries, (len(form.row_lower), width)), _matrix(read, width)
    lower, upper = np.append(form.lower, -np.inf), np.append(form.upper, np.inf)
    pairs = [_matrix(Linear.stack(getattr(it, side) for it in form.exclusions), width) for side in ("first", "second")]
    programs = []
    for node in range(count):
        own = np.setdiff1d(np.flatnonzero(node_of_column == node), stage.outgoing)
        columns, rows = np.concatenate([stage.incoming, own, stage.outgoing[:, node], [width - 1]]), node_of_row == node
        bounds = (lower[columns], upper[columns], form.row_lower[rows], form.row_upper[rows])
        own_form = Form(matrix[rows][:, columns], np.zeros(len(columns)), 0.0, *bounds, np.zeros(len(columns), bool))
        own_gains = gains[node * len(Money) : (node + 1) * len(Money)].toarray()[:, columns]
        shown = (readings[read_nodes == node][:, columns], read.constant[read_nodes == node])
        apart = _own_pairs(pairs, columns) if form.exclusions else None
        programs.append(NodeProgram(frame, own_form, own_gains, constants[node], *shown, apart))
    return programs


def _matrix(linear: Linear, width: int) -> Matrix:
    return sparse.csr_array((linear.factors, (linear.entries, linear.columns)), (len(linear), width))


def _own_pairs(pairs: Sequence[Matrix], columns: Ints) -> tuple[Matrix, Matrix]:
    first, second = (each[:, columns] for each in pairs)
    own = np.diff(first.indptr) > 0
    return first[own], second[own]


def _owners(stage: StageModel, known: Sequence[tuple[Linear, Ints]]) -> tuple[Ints, Ints]:
    """The node of each column and row: that of any figure that rows tie it to. The incoming columns have none."""
    cells, (row_count, column_count) = stage.form.matrix.tocoo(), stage.form.matrix.shape
    own, size = ~np.isin(cells.col, stage.incoming), row_count + column_count
    graph = sparse.coo_array((np.ones(own.sum()), (cells.col[own], column_count + cells.row[own])), (size, size))
    count, groups = connected_components(graph, directed=False)
    owners = np.full(count, -1)
    for linear, nodes in known:
        owners[groups[linear.columns]] = nodes[linear.entries]
    owners[groups[stage.outgoing]] = np.arange(stage.stage.node_count)
    owners[groups[stage.incoming]] = -1
    return owners[groups[:column_count]], owners[groups[column_count:]]
