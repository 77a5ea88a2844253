"""Runs the Dockerfile's install and start commands with no Docker engine, in a scratch folder that stands for /opt.

The service starts with nothing but the image's variables, on files that it cannot write, and answers one call.
"""

import json
import os
import re
import secrets
import shlex
import shutil
import subprocess
import sys
import tempfile
import urllib.request
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PATIENCE = 300


def instructions(opt: Path) -> dict[str, str]:
    text = (ROOT / "Dockerfile").read_text().replace("\\\n", " ").replace("/opt/", f"{opt}/")
    found = re.findall(r"^([A-Z]+) +(.*)$", text, re.MULTILINE)
    assert [name for name, _ in found].count("RUN") == 1, "This check follows one RUN only."
    return dict(found)


def build(image: dict[str, str], opt: Path) -> None:
    source = Path(image["WORKDIR"])
    source.mkdir(parents=True)
    for name in re.findall(r"^!(.+)$", (ROOT / ".dockerignore").read_text(), re.MULTILINE):
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, source / name)
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "VIRTUAL_ENV"))}
    environment["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.defpath])
    subprocess.run(image["RUN"], shell=True, cwd=source, env=environment, check=True)
    for folder in set(opt.iterdir()) - {Path(image["COPY"].split()[-1])}:  # The last stage has only what it copies.
        shutil.rmtree(folder)


def without_privileges() -> list[str]:
    """Root writes to files whatever their mode says, unless it gives up its capabilities."""
    return ["setpriv", "--bounding-set=-all", "--inh-caps=-all", "--no-new-privs"] if os.geteuid() == 0 else []


def serve(image: dict[str, str], opt: Path, tmp: Path) -> None:
    command = [*without_privileges(), *json.loads(image["ENTRYPOINT"]), *json.loads(image["CMD"])]
    environment = dict(each.split("=", 1) for each in shlex.split(image["ENV"].replace("$PATH", os.defpath)))
    environment |= {"HOME": str(opt), "TMPDIR": str(tmp), "HEADRACE_HTTP_PORT": "0", "HEADRACE_GRPC_PORT": "0"}
    assert subprocess.run([*without_privileges(), "touch", opt / "file"], capture_output=True).returncode
    unguarded = subprocess.run(command, cwd=opt, env=environment, capture_output=True, text=True, timeout=PATIENCE)
    assert "HEADRACE_TOKEN_FILE" in unguarded.stderr, unguarded.stderr
    (tmp / "tokens").write_text(token := secrets.token_urlsafe())
    environment |= {"HEADRACE_HOST": "127.0.0.1", "HEADRACE_TOKEN_FILE": str(tmp / "tokens")}
    with subprocess.Popen(command, cwd=opt, env=environment, stdout=subprocess.PIPE, text=True) as server:
        try:
            banner = re.search(r"http://\S+", server.stdout.readline() if server.stdout else "")
            assert banner, "The service did not start."
            assert bid(banner[0], token), "The reply has no bids."
        finally:
            server.terminate()
    assert server.returncode == 0


def bid(url: str, token: str) -> object:
    body = (ROOT / "examples" / "optimize_bids.json").read_bytes()
    request = urllib.request.Request(f"{url}/v1/OptimizeBids", body, {"Authorization": f"Bearer {token}"})
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=PATIENCE) as reply:
        return json.load(reply)["bids"]["curves"]


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        opt = Path(scratch, "opt")
        image = instructions(opt)
        assert int(image["USER"].split(":")[0]) > 0
        build(image, opt)
        megabytes = sum(path.lstat().st_size for path in opt.rglob("*")) / 1e6
        subprocess.run(["chmod", "-R", "a-w", opt], check=True)
        serve(image, opt, Path(scratch))
    print(f"The image's commands install {megabytes:.0f} MB, and the service answers from them.")


if __name__ == "__main__":
    main()
