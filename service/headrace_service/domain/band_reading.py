"""The band as a request gives it: its widths, its budget, and covariances that are stated or estimated."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from headrace_service.domain.band import UNIFORM_VARIANCE, Band
from headrace_service.domain.base import Floats, Model
from headrace_service.domain.faults import Findings, Reason
from headrace_service.domain.horizon import Steps
from headrace_service.domain.outlook import Outlook
from headrace_service.domain.series import Series, by_step

# Covariances that were rounded on their way here may be off by this share of the largest variance.
_ROUNDING = 1e-4


class Row(Model):
    values: tuple[float, ...] = ()


class Covariances(Model):
    price_price: tuple[Row, ...] = ()
    inflow_inflow: tuple[Row, ...] = ()
    price_inflow: tuple[Row, ...] = ()


def read_shares(field: str, series: Series | None, steps: Steps | None, findings: Findings) -> Floats:
    series = series or Series(values=(0.0,))
    if (outside := next((at for at, value in enumerate(series.values) if not 0 <= value <= 1), None)) is not None:
        description = f"is {series.values[outside]:.10g}. Give a share of the forecast from 0 to 1, as 0.1 for 10%."
        findings.add(f"{field}.values[{outside}]", Reason.OUT_OF_RANGE, description)
    return by_step(field, series, steps, findings)


def band_around(outlook: Outlook, steps: Steps, shares: Floats, budget: Floats | None, findings: Findings) -> Band:
    totals = outlook.inflow.sum(axis=0)
    unreadable = np.abs(totals) <= 1e-9 * np.abs(outlook.inflow).sum(axis=0)
    if (unreadable & outlook.inflow.any(axis=0) & (shares[steps.count :] > 0)).any():
        findings.warn("In some steps the inflows sum to zero, so no rule can read them. They are taken as certain.")
    forecast = np.concatenate([outlook.price, np.where(unreadable, 0.0, totals)])
    return Band(shares * (forecast != 0), forecast, steps.hours, budget_mm3=budget)


def check_shape(covariances: Covariances, steps: Steps | None, findings: Findings) -> None:
    for name in Covariances.model_fields:
        rows, field = getattr(covariances, name), f"covariances.{name}"
        if not rows and covariances.price_inflow:
            findings.add(field, Reason.MISSING, "is empty, but price_inflow is not. Give all three matrices.")
        if not rows or steps is None:
            continue
        mend = f"but {steps.describe()}. Give one for each step."
        if len(rows) != steps.count:
            findings.add(field, Reason.WRONG_LENGTH, f"has {len(rows)} rows, {mend}")
        if (odd := next((at for at, row in enumerate(rows) if len(row.values) != steps.count), None)) is not None:
            findings.add(f"{field}[{odd}].values", Reason.WRONG_LENGTH, f"has {len(rows[odd].values)} values, {mend}")


def with_stated(band: Band, covariances: Covariances, findings: Findings) -> Band:
    if not (covariances.price_price or covariances.inflow_inflow):
        return band
    before, (price_widths, inflow_widths) = len(findings.faults), np.split(band.widths, 2)
    price = _own_block("price", covariances.price_price, price_widths, findings)
    inflow = _own_block("inflow", covariances.inflow_inflow, inflow_widths, findings)
    cross = np.array([row.values for row in covariances.price_inflow]) if covariances.price_inflow else 0 * price
    widths = np.where(band.widths, band.widths, np.inf)
    covariance = np.block([[price, cross], [cross.T, inflow]]) / widths / widths[:, None]
    covariance, certain = (covariance + covariance.T) / 2, np.outer(price_widths, inflow_widths) == 0
    if len(findings.faults) == before and (
        cross[certain].any() or np.linalg.eigvalsh(covariance)[0] < -_ROUNDING * np.sqrt(len(covariance))
    ):
        description = "are those of no distribution: some sum of prices and inflows would have a negative variance."
        findings.add("covariances", Reason.INCONSISTENT, f"{description} Weaken the correlations, or give a tree.")
    return replace(band, covariance=covariance)


def _own_block(kind: str, rows: Sequence[Row], widths: Floats, findings: Findings) -> Floats:
    if not rows:
        return np.diag(UNIFORM_VARIANCE * widths**2)
    matrix, field = np.array([row.values for row in rows]), f"covariances.{kind}_{kind}"
    variances = matrix.diagonal()
    if (wide := np.flatnonzero((variances < 0) | (variances > widths**2 * (1 + _ROUNDING)))).size:
        at, allowed = wide[0], f"from 0 to {widths[wide[0]] ** 2:.10g}"
        description = f"is {variances[at]:.10g}, but a variance within the band is {allowed}."
        mend = f"Give such a value, or widen {kind}_uncertainty."
        findings.add(f"{field}[{at}].values[{at}]", Reason.OUT_OF_RANGE, f"{description} {mend}")
        return matrix
    most = np.sqrt(np.outer(variances, variances))
    for row, column in np.argwhere(np.abs(matrix) > most * (1 + _ROUNDING))[:1]:
        description = f"is {matrix[row, column]:.10g}. The two variances allow at most {most[row, column]:.10g}"
        findings.add(f"{field}[{row}].values[{column}]", Reason.OUT_OF_RANGE, f"{description} either way.")
    for row, column in np.argwhere(np.abs(matrix - matrix.T) > most * _ROUNDING)[:1]:
        description = f"is {matrix[row, column]:.10g}, and [{column}].values[{row}] is {matrix[column, row]:.10g}."
        findings.add(f"{field}[{row}].values[{column}]", Reason.INCONSISTENT, f"{description} Make them equal.")
    return matrix


def with_estimated(band: Band, scenarios: Outlook, findings: Findings) -> Band:
    """Covariances of the scenarios around their own mean, once they are brought into the band."""
    chances = scenarios.node_probability[scenarios.leaves]
    if np.count_nonzero(chances) < 2:
        findings.add("tree", Reason.INCONSISTENT, "has one scenario that can happen. Give two or more, or no tree.")
        return band
    outcomes = np.hstack([scenarios.price[scenarios.paths], scenarios.inflow.sum(axis=0)[scenarios.paths]])
    factors = band.nearest(band.factors_of(outcomes))
    moved = ~np.isclose(band.forecast + factors * band.widths, outcomes, rtol=1e-6)
    if moved.any():
        findings.warn(
            f"The band leaves out {moved.sum():,} of the tree's {moved.size:,} values. They count as its edge."
        )
    return replace(band, covariance=shrunk_covariance(factors, chances))


def shrunk_covariance(outcomes: Floats, chances: Floats) -> Floats:
    """Correlations shrink by their share of sampling noise (Schäfer and Strimmer), which rules would chase."""
    centred = outcomes - chances @ outcomes
    deviations = np.sqrt(chances @ centred**2)
    scores, apart = centred / np.where(deviations > 1e-9, deviations, np.inf), ~np.eye(len(deviations), dtype=bool)
    correlations, concentration = scores.T * chances @ scores, float(chances @ chances)
    noise = ((scores**2).T * chances @ scores**2 - correlations**2) * concentration / max(1 - concentration, 1e-12)
    shrinkage = np.clip(noise[apart].sum() / max((correlations[apart] ** 2).sum(), 1e-12), 0, 1)
    return np.asarray(correlations * (1 - shrinkage * apart) * np.outer(deviations, deviations))
