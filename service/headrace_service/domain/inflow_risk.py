"""Other inflows that one fixed plan is held against."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from headrace_service.domain.base import Floats, Model
from headrace_service.domain.faults import Findings, Reason, keyed
from headrace_service.domain.forecasts import Forecast
from headrace_service.domain.horizon import Steps
from headrace_service.domain.series import Series, by_step

DEFAULT_DAYS = 28
MAX_OTHER_COVERAGES = 10
MAX_VOLUMES = 2_000_000


class InflowRisk(Model):
    scenarios: tuple[Forecast, ...] = ()
    step_count: int = 0
    coverage: float = 0
    other_coverages: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class InflowFan:
    """`inflows` is by scenario, reservoir and step, and NaN where a scenario follows the forecast."""

    inflows: Floats
    coverages: tuple[float, ...]


def read_inflow_risk(
    risk: InflowRisk, reservoirs: Sequence[str], steps: Steps | None, findings: Findings
) -> InflowFan | None:
    _check_coverages(risk, findings)
    if not risk.scenarios:
        findings.add("inflow_risk.scenarios", Reason.MISSING, "is empty. Give at least one, or leave out inflow_risk.")
    if any(scenario.price_per_mwh for scenario in risk.scenarios):
        findings.warn("The prices of inflow_risk.scenarios are not read: the plan is sold at the forecast's.")
    own = _first_steps(risk, len(reservoirs), steps, findings)
    inflows = np.full((len(risk.scenarios), len(reservoirs), own.count if own else 0), np.nan)
    rows = {name: row for row, name in enumerate(reservoirs)}
    for index, scenario in enumerate(risk.scenarios):
        for name, series in scenario.inflows_m3s.items():
            field = keyed(f"inflow_risk.scenarios[{index}].inflows_m3s", name)
            values = by_step(field, _cut_to(series, own, steps), own, findings)
            if findings.known(field, name, rows, "reservoir") and own:
                inflows[index, rows[name]] = values
    return InflowFan(inflows, (risk.coverage, *risk.other_coverages)) if own else None


def _check_coverages(risk: InflowRisk, findings: Findings) -> None:
    findings.within("inflow_risk.coverage", risk.coverage, 0, 1)
    for index, coverage in enumerate(risk.other_coverages):
        findings.within(f"inflow_risk.other_coverages[{index}]", coverage, 0, 1)
    if (count := len(risk.other_coverages)) > MAX_OTHER_COVERAGES:
        description = f"has {count}. Give at most {MAX_OTHER_COVERAGES}."
        findings.add("inflow_risk.other_coverages", Reason.TOO_LARGE, description)


def _first_steps(risk: InflowRisk, reservoir_count: int, steps: Steps | None, findings: Findings) -> Steps | None:
    if steps is None:
        return None
    if not 0 <= risk.step_count <= steps.count:
        findings.within("inflow_risk.step_count", risk.step_count, 1, steps.count)
        return None
    last_start = steps.edges[0] + (DEFAULT_DAYS * 24 - 1) * 3600  # an hour early, for the clock's change in spring
    count = risk.step_count or int(np.searchsorted(steps.edges[:-1], last_start))
    if (size := count * reservoir_count * len(risk.scenarios) * (1 + len(risk.other_coverages))) > MAX_VOLUMES:
        mend = "Use fewer scenarios, steps or coverages."
        findings.add(
            "inflow_risk", Reason.TOO_LARGE, f"gives {size:,} volumes, and at most {MAX_VOLUMES:,} fit. {mend}"
        )
        return None
    return steps.between(0, count)


def _cut_to(series: Series, own: Steps | None, steps: Steps | None) -> Series:
    """A series may cover the whole horizon, as a forecast does."""
    if own and steps and not series.times and len(series.values) == steps.count:
        return series.model_copy(update={"values": series.values[: own.count]})
    return series
