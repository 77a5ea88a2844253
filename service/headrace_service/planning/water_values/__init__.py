"""ComputeWaterValues: what stored water is worth, by time and volume."""

from headrace_service.domain.requests import ComputeWaterValuesRequest
from headrace_service.planning.optimise import solving_time
from headrace_service.planning.reports import Failure, report_failure
from headrace_service.planning.water_values import sddp, sdp, seasonal
from headrace_service.planning.water_values.checks import check
from headrace_service.planning.water_values.results import WaterValuesResult
from headrace_service.programs.budget import Budget

__all__ = ["check", "solve"]


def solve(request: ComputeWaterValuesRequest, budget: Budget) -> WaterValuesResult:
    checked = check(request)
    budget = solving_time(checked.case, budget)
    try:
        if checked.study is None:
            return seasonal.solve(request, checked.case, budget)
        return (sdp.solve if checked.method == "sdp" else sddp.solve)(checked.study, budget)
    except Failure as error:
        return WaterValuesResult(report_failure(checked.case, error, budget), checked.method)
