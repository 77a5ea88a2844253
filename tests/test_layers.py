"""Imports in the service point down its layers, and only the top ones know how requests travel."""

import ast
import importlib.util
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SERVICE = ROOT / "service" / "headrace_service"
LAYERS = ["api", "demo", "runtime", "planning", "scenarios", "river", "programs", "domain"]
TRANSPORT = {"headrace", "google", "grpc", "grpc_health", "grpc_reflection", "grpc_status"}
TRANSPORT |= {"fastapi", "fastapi_offline", "starlette", "uvicorn", "http", "httpx", "requests", "urllib"}


def imports(folder):
    """(file, dotted name) for everything that the files under `folder` import."""
    for path in sorted(folder.rglob("*.py")):
        package = ".".join(path.relative_to(ROOT).parts[1:-1])
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from ((path.name, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from ((path.name, f"{module}.{alias.name}") for alias in node.names)


def test_all_of_the_service_is_in_a_layer():
    assert {path.relative_to(SERVICE).parts[0] for path in SERVICE.rglob("*.py")} <= {*LAYERS, "__init__.py"}


@pytest.mark.parametrize("layer", [layer for layer in LAYERS[1:] if (SERVICE / layer).is_dir()])
def test_a_layer_imports_nothing_above_it(layer):
    above = tuple(f"headrace_service.{each}." for each in LAYERS[: LAYERS.index(layer)])
    assert [(file, name) for file, name in imports(SERVICE / layer) if f"{name}.".startswith(above)] == []


@pytest.mark.parametrize("layer", [layer for layer in LAYERS[2:] if (SERVICE / layer).is_dir()])
def test_nothing_below_the_api_knows_a_transport(layer):
    assert [(file, name) for file, name in imports(SERVICE / layer) if name.split(".")[0] in TRANSPORT] == []


def test_the_sdk_imports_no_service_and_no_solver():
    used = {name.split(".")[0] for _, name in imports(ROOT / "client" / "headrace")}
    assert "grpc" in used
    assert used.isdisjoint({"headrace_service", "cvxpy", "highspy", "ortools", "scipy", "pydantic", "fastapi"})


def test_the_service_installs_all_that_the_sdk_needs():
    sdk, service = (tomllib.loads((folder / "pyproject.toml").read_text()) for folder in (ROOT / "client", ROOT))
    assert set(sdk["project"]["dependencies"]) < set(service["project"]["dependencies"])
