"""The charts that the planner's page and the one-file report share: plain JavaScript modules, drawn by Plotly."""

from importlib import resources

# The calls that views.js can show, with what people call their answers.
TITLES = {
    "SolveMidTerm": "Plan",
    "ComputeWaterValues": "Water values",
    "OptimizeBids": "Bids",
    "AllocateProduction": "Unit schedule",
    "OptimizeDecisionRules": "Decision rules",
    "RunBacktest": "Backtest",
}


def assets() -> dict[str, bytes]:
    """The modules and the style sheet, by file name."""
    found = (it for it in resources.files(__name__).iterdir() if it.name.endswith((".js", ".css")))
    return dict(sorted((it.name, it.read_bytes()) for it in found))


def library() -> bytes:
    """Plotly's JavaScript, as its Python package brings it."""
    return (resources.files("plotly") / "package_data" / "plotly.min.js").read_bytes()
