"""Cuts in the form that users store, and back again.

Cuts that were made for another problem can lie below this one's value, and nothing would ever mend them. So they are
taken up only where a digest of the programs from their stage on is the same. Their states are safe to use anywhere.
"""

import hashlib
from collections.abc import Iterable

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.domain.policy_options import Checkpoint, NodeCuts, StageCuts
from headrace_service.planning.water_values.figures import Money
from headrace_service.planning.water_values.sddp.policy import CutPolicy, Problem

_STATES_RETRIED = 24


def save(policy: CutPolicy) -> Checkpoint:
    problem, stages = policy.problem, []
    for index, fingerprint in enumerate(_fingerprints(problem)):
        pool = policy.pools[index]
        pool.prune()
        slopes = pool.planes[..., :-1]
        values = np.einsum("nsp,sp->ns", slopes, pool.states) + pool.planes[..., -1]
        nodes = tuple(
            NodeCuts.model_construct(values=_listed(own), slopes=_listed(slope))
            for own, slope in zip(values, slopes, strict=True)
        )
        time, parts = problem.study.case.steps.time(problem.study.chain.edge_steps[index]), problem.layouts[index].parts
        fields = {"start_time": time, "fingerprint": fingerprint, "parts": tuple(parts), "nodes": nodes}
        stages.append(StageCuts(**fields, states=_listed(pool.states)))
    return Checkpoint(stages=tuple(stages))


def resume(policy: CutPolicy, checkpoint: Checkpoint) -> tuple[list[Floats | None], list[str]]:
    """Takes up the cuts that hold. Gives, by stage, the states to make new cuts at, and any warning."""
    problem, study = policy.problem, policy.study
    by_time, retried, taken = {stage.start_time: stage for stage in checkpoint.stages}, list[Floats | None](), 0
    for index, fingerprint in enumerate(_fingerprints(problem)):
        saved, parts = by_time.get(study.case.steps.time(study.chain.edge_steps[index])), problem.layouts[index].parts
        retried.append(None)
        if saved is None or not saved.states:
            continue
        states = np.reshape(saved.states, (-1, len(saved.parts)))
        if (saved.fingerprint, list(saved.parts), len(saved.nodes)) == (
            fingerprint,
            parts,
            len(problem.programs[index]),
        ):
            slopes = np.reshape([node.slopes for node in saved.nodes], (-1, *states.shape))
            policy.pools[index].add(states, np.array([node.values for node in saved.nodes]), slopes)
            taken += 1
        elif set(parts[: len(study.storage)]) <= set(saved.parts):
            columns = dict(zip(saved.parts, states[-_STATES_RETRIED:].T, strict=True))
            retried[-1] = np.column_stack([columns.get(part, 0 * columns[parts[0]]) for part in parts])
    if study.chain.repeats and taken < len(retried):
        for pool in policy.pools:
            pool.clear()
        taken = 0
    warning = (
        f"The cuts of sddp.resume_from hold for {taken} of this request's {len(retried)} stages. "
        f"Its states gave a start to {sum(states is not None for states in retried)} more."
    )
    return retried, [warning] if taken < len(retried) else []


def _listed(values: Floats) -> tuple[float, ...]:
    return tuple(values.ravel().tolist())


def _fingerprints(problem: Problem) -> list[str]:
    """By stage. Fines are left out: whatever they are, cuts lie above the value of keeping every hard limit."""
    study, risk = problem.study, problem.study.case.risk
    later, digests = _digest("", [problem.end_pool(1.0).planes, [risk.weight, risk.tail, study.chain.repeats]]), []
    for stage, programs in zip(reversed(study.chain.stages), reversed(problem.programs), strict=True):
        frame = programs[0].frame
        numbers = [stage.onward, frame.origins, frame.units, frame.out_units, [frame.discount]]
        for program in programs:
            form, gains = program.form, np.delete(program.gains, Money.FINES, axis=0).sum(axis=0)
            numbers += [form.matrix.indptr, form.matrix.indices, form.matrix.data, gains, program.constants]
            numbers += [form.lower, form.upper, form.row_lower, form.row_upper]
        digests.append(later := _digest(later, numbers))
    return [later] * len(digests) if study.chain.repeats else digests[::-1]


def _digest(earlier: str, arrays: Iterable[object]) -> str:
    """Of numbers in single precision, so that machines which differ in the last digit agree."""
    digest = hashlib.sha256(earlier.encode())
    for array in arrays:
        numbers = (np.asarray(array, dtype=float) + 0.0).astype("<f4")
        digest.update(str(numbers.shape).encode() + numbers.tobytes())
    return digest.hexdigest()[:32]
