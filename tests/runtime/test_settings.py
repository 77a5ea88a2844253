import math
from types import SimpleNamespace

import pytest

from headrace_service.runtime import container, deadlines, settings
from tests.api.harness import ROOT


def test_a_flag_wins_over_the_environment(monkeypatch):
    monkeypatch.setenv("HEADRACE_HTTP_PORT", "1")
    monkeypatch.setenv("HEADRACE_GRPC_PORT", "2")
    monkeypatch.setenv("HEADRACE_LOG_LEVEL", "DEBUG")
    loaded = settings.load({"http_port": 3, "cores": 1})
    assert (loaded.http_port, loaded.grpc_port, loaded.log_level, loaded.worker_count) == (3, 2, "debug", 2)


def test_every_wrong_setting_is_named_as_it_was_given(monkeypatch):
    monkeypatch.setenv("HEADRACE_WORKERS", "many")
    with pytest.raises(ValueError, match=r"--http-port is 70000\..*\nHEADRACE_WORKERS is 'many'"):
        settings.load({"http_port": 70_000})


def test_every_setting_is_documented():
    manual = (ROOT / "docs" / "deployment.md").read_text(encoding="utf-8")
    assert [name for name in settings.Settings.model_fields if f"`HEADRACE_{name.upper()}`" not in manual] == []


@pytest.mark.parametrize(("left", "seconds"), [(math.inf, math.inf), (100, 98), (5, 4.5), (0.2, 0.1), (-1, 0)])
def test_a_budget_keeps_a_margin_before_the_deadline(monkeypatch, left, seconds):
    monkeypatch.setattr(deadlines.time, "monotonic", lambda: 1000.0)
    assert deadlines.budget_until(deadlines.deadline_after(left), 1).seconds == pytest.approx(seconds)


@pytest.mark.parametrize(
    ("files", "cores", "memory"),
    [
        ({"0::/": {"cpu.max": "150000 100000", "memory.max": 2**29}}, 2, 2**29),
        ({"0::/a/b": {"a/b/cpu.max": "max 100000", "a/cpu.max": "300000 100000", "a/b/memory.max": "max"}}, 3, 2**40),
        (
            {
                "2:cpu,cpuacct:/host/path": {"cpu/cpu.cfs_quota_us": 50000, "cpu/cpu.cfs_period_us": 100000},
                "1:memory:/host/path": {"memory/memory.limit_in_bytes": 2**30},
            },
            1,
            2**30,
        ),
        ({"2:cpu:/": {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}}, 64, 2**40),
    ],
)
def test_cores_and_memory_are_the_containers(tmp_path, monkeypatch, files, cores, memory):
    monkeypatch.setattr(container.os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(container.psutil, "virtual_memory", lambda: SimpleNamespace(total=2**40))
    written = {f"sys/fs/cgroup/{name}": text for group in files.values() for name, text in group.items()}
    for name, text in (written | {"proc/self/cgroup": "\n".join(files)}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert (container.available_cores(tmp_path), container.available_memory(tmp_path)) == (cores, memory)


def test_workers_follow_cores_and_memory():
    assert [settings.load({"cores": 8, "memory_bytes": it}).worker_count for it in ("16GiB", "2GiB")] == [8, 4]


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "desk.example"])
def test_beyond_loopback_needs_authentication_or_an_explicit_setting(tmp_path, host):
    with pytest.raises(ValueError, match="HEADRACE_ALLOW_UNAUTHENTICATED=true"):
        settings.load({"host": host})
    (tmp_path / "tokens").write_text("a-token-that-is-long-enough\n")
    assert settings.load({"host": host, "token_file": tmp_path / "tokens"}).host == host
    assert settings.load({"host": host, "allow_unauthenticated": True}).host == host


@pytest.mark.parametrize(
    ("names", "content", "words"),
    [
        (["token_file"], "# None yet\n", "holds no token"),
        (["token_file"], "\nhush\n", "line 2 is no token"),
        (["token_file"], None, "names no file"),
        (["tls_client_ca_file"], "hush", "TLS needs both"),
        (["tls_cert_file", "tls_key_file"], "hush", "Give PEM files"),
    ],
)
def test_a_secret_that_cannot_be_used_is_named_and_not_shown(tmp_path, names, content, words):
    if content:
        (tmp_path / "hush").write_text(content)
    with pytest.raises(ValueError, match=words) as error:
        settings.load(dict.fromkeys(names, tmp_path / "hush"))
    assert "hush" not in str(error.value)
