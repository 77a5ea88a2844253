"""The service's settings. Each is read from HEADRACE_<NAME> in the environment, unless a flag gives it."""

import importlib.util
import ipaddress
import ssl
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ByteSize, Field, FilePath, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from headrace_service.runtime.container import available_cores, available_memory
from headrace_service.runtime.tokens import read_tokens

PREFIX = "HEADRACE_"
MEMORY_PER_WORKER = 512 * 2**20


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix=PREFIX, env_ignore_empty=True, frozen=True)

    host: str = Field(default="127.0.0.1", min_length=1)
    http_port: int = Field(default=8080, ge=0, le=65535)
    grpc_port: int = Field(default=50051, ge=0, le=65535)
    probe_port: int | None = Field(default=None, ge=0, le=65535)
    cores: int = Field(default_factory=available_cores, ge=1)
    memory_bytes: ByteSize = Field(default_factory=lambda: ByteSize(available_memory()), ge=MEMORY_PER_WORKER)
    workers: int | None = Field(default=None, ge=1)
    max_waiting: int = Field(default=32, ge=0)
    max_request_bytes: ByteSize = Field(default=ByteSize(128 * 2**20), ge=1, lt=2**31)
    upload_seconds: float = Field(default=60.0, gt=0, allow_inf_nan=False)
    shutdown_seconds: float = Field(default=130.0, ge=0, allow_inf_nan=False)
    token_file: FilePath | None = None
    tls_cert_file: FilePath | None = None
    tls_key_file: FilePath | None = None
    tls_client_ca_file: FilePath | None = None
    allow_unauthenticated: bool = False
    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(str.lower)] = "info"
    traces_url: str | None = Field(default=None, pattern="^https?://")
    dask_scheduler: str | None = Field(default=None, pattern=r"^((tcp|tls)://)?[^/\s]+:\d+$")

    @property
    def worker_count(self) -> int:
        """Two or more by default, so that one long solve does not hold up every other call."""
        return self.workers or max(min(self.cores, self.memory_bytes // MEMORY_PER_WORKER), 2)

    @property
    def on_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    def tls_context(self) -> ssl.SSLContext | None:
        if self.tls_cert_file is None:
            return None
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.minimum_version = ssl.TLSVersion.TLSv1_2
        context.load_cert_chain(self.tls_cert_file, self.tls_key_file, password="")  # None would prompt for one.
        if self.tls_client_ca_file:
            context.verify_mode = ssl.CERT_REQUIRED
            context.load_verify_locations(self.tls_client_ca_file)
        return context


def load(flags: Mapping[str, Any]) -> Settings:
    """Raises ValueError with a line for each setting that is wrong."""
    try:
        settings = Settings(**flags)
    except ValidationError as error:
        lines = [_misread(str(each["loc"][0]), each["input"], each["msg"], flags) for each in error.errors()]
    else:
        lines = [*_access_faults(settings, flags), *_tls_faults(settings), *_missing_extras(settings)]
    if lines:
        raise ValueError("\n".join(lines))
    return settings


def _misread(name: str, given: object, problem: str, flags: Mapping[str, Any]) -> str:
    if name.endswith("_file"):  # The value is not shown, as it may be the secret itself.
        return f"{_source(name, flags)} names no file. Give the path of one."
    return f"{_source(name, flags)} is {given!r}. {problem}."


def _source(name: str, flags: Mapping[str, Any]) -> str:
    return f"--{name.replace('_', '-')}" if name in flags else PREFIX + name.upper()


def _access_faults(settings: Settings, flags: Mapping[str, Any]) -> Iterator[str]:
    if settings.token_file:
        try:
            if not read_tokens(settings.token_file):
                yield f"{PREFIX}TOKEN_FILE holds no token. Give one on each line."
        except (OSError, ValueError) as error:
            yield f"{PREFIX}TOKEN_FILE cannot be used: {error}"
    elif not (settings.on_loopback or settings.tls_client_ca_file or settings.allow_unauthenticated):
        yield (
            f"{_source('host', flags)} is {settings.host!r}, which other machines may reach, and callers are not "
            f"authenticated. Set {PREFIX}TOKEN_FILE or {PREFIX}TLS_CLIENT_CA_FILE. If something else guards the "
            f"service, set {PREFIX}ALLOW_UNAUTHENTICATED=true."
        )


def _tls_faults(settings: Settings) -> Iterator[str]:
    pair = (settings.tls_cert_file, settings.tls_key_file)
    if (any(pair) or settings.tls_client_ca_file) and not all(pair):
        yield f"TLS needs both {PREFIX}TLS_CERT_FILE and {PREFIX}TLS_KEY_FILE."
        return
    try:
        settings.tls_context()
    except OSError as error:
        mend = "Give PEM files: a certificate, its own key without a password, and any authority of the clients."
        yield f"The files in {PREFIX}TLS_* cannot be used: {error.strerror}. {mend}"


def _missing_extras(settings: Settings) -> Iterator[str]:
    for name, module, extra in (
        ("dask_scheduler", "distributed", "dask"),
        ("traces_url", "opentelemetry.exporter.otlp.proto.http", "traces"),
    ):
        if getattr(settings, name) and not _installed(module):
            yield f"{PREFIX}{name.upper()} needs more packages. Run `pip install '.[{extra}]'` in the repository."


def _installed(module: str) -> bool:
    try:
        return importlib.util.find_spec(module) is not None
    except ModuleNotFoundError:
        return False
