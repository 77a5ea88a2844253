"""Prints the commands, settings and SDK attributes of the Headrace on the path.

It runs on every release, so it names nothing inside the packages.
"""

import argparse
import json
import pkgutil
import sys
from pathlib import Path
from unittest.mock import patch

from pydantic_settings import BaseSettings

import headrace
import headrace_service


def attributes():
    """What `import headrace` alone gives. Importing one module can bind others, so the lazy hook is asked directly."""
    bound = set(vars(headrace))
    modules = [module.name for module in pkgutil.iter_modules(headrace.__path__)]
    return [name for name in (*headrace.__all__, *modules) if name in bound or _is_lazy(name)]


def _is_lazy(name):
    try:
        return bool(headrace.__getattr__(name))
    except AttributeError:
        return False


def parser():
    """Runs `headrace serve` as far as its refusal of a flag, which also loads the settings."""
    from headrace.cli import main

    parse = argparse.ArgumentParser.parse_args
    with patch.object(argparse.ArgumentParser, "parse_args", autospec=True, side_effect=parse) as spy:
        assert main(["serve", "--workers", "0"]) == 2
    return spy.call_args.args[0]


def commands(parser, name="headrace"):
    """Each command's arguments, by flag or by position."""
    found = {name: {}}
    for position, action in enumerate(action for action in parser._actions if not action.option_strings):
        if isinstance(action, argparse._SubParsersAction):
            for word, subparser in action.choices.items():
                found |= commands(subparser, f"{name} {word}")
        else:
            found[name][f"argument {position + 1}"] = _argument(action)
    found[name] |= {flag: _argument(action) for action in parser._actions for flag in action.option_strings}
    return found


def _argument(action):
    """Only what a caller may rely on, so that an argument which takes more than before has lost nothing."""
    counts = {None: [1], "?": [0, 1], "+": [1, "many"], "*": [0, 1, "many"]}.get(action.nargs, [action.nargs])
    found = {"value counts": dict.fromkeys(counts), "choices": dict.fromkeys(action.choices or ())}
    default = {} if action.default in (None, argparse.SUPPRESS) else {"default": str(action.default)}
    return found | default | ({} if action.required else {"optional": True})


def settings():
    """By their names in the environment."""
    return {
        (model.model_config["env_prefix"] + name).upper(): _setting(schema)
        for model in BaseSettings.__subclasses__()
        if model.__module__.startswith("headrace_service.")
        for name, schema in model.model_json_schema()["properties"].items()
    }


def _setting(schema):
    default = {} if schema.get("default") is None else {"default": schema["default"]}
    return {"choices": dict.fromkeys(schema.get("enum", ()))} | default


if __name__ == "__main__":
    found = {"attributes": attributes(), "commands": commands(parser()), "settings": settings()}
    packages = [str(Path(package.__file__).parents[1]) for package in (headrace, headrace_service)]
    json.dump({**found, "packages": packages}, sys.stdout)
