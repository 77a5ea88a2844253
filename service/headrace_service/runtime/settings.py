"""The service's settings. Each is read from HEADRACE_<NAME> in the environment, unless a flag gives it."""

import os
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

PREFIX = "HEADRACE_"


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix=PREFIX, frozen=True)

    host: str = Field(default="127.0.0.1", min_length=1)
    http_port: int = Field(default=8080, ge=0, le=65535)
    grpc_port: int = Field(default=50051, ge=0, le=65535)
    cores: int = Field(default_factory=available_cores, ge=1)
    workers: int | None = Field(default=None, ge=1)
    max_request_bytes: int = Field(default=128 * 2**20, ge=1, lt=2**31)
    shutdown_seconds: float = Field(default=130.0, ge=0, allow_inf_nan=False)
    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(str.lower)] = "info"

    @property
    def worker_count(self) -> int:
        """Two or more by default, so that one long solve does not hold up every other call."""
        return self.workers or max(self.cores, 2)


def load(flags: Mapping[str, Any]) -> Settings:
    """Raises ValueError with a line for each setting that is wrong."""
    try:
        return Settings(**flags)
    except ValidationError as error:
        lines = [
            f"{_source(str(each['loc'][0]), flags)} is {each['input']!r}. {each['msg']}." for each in error.errors()
        ]
        raise ValueError("\n".join(lines)) from None


def _source(name: str, flags: Mapping[str, Any]) -> str:
    return f"--{name.replace('_', '-')}" if name in flags else PREFIX + name.upper()
