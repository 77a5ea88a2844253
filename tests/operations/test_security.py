"""TLS, client certificates and tokens on both protocols, and what reaches the log and the traces."""

import http.server
import json
import ssl
import threading
from dataclasses import replace
from types import SimpleNamespace

import grpc
import httpx
import pytest
import trustme
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

import headrace
from headrace import cli
from tests.api.harness import PATIENCE, STAND_IN, eventually, running

TOKEN, OTHER = "first-token-of-the-tests", "second-token-of-the-tests"
PRICE = 1234.5678
REFUSED = (headrace.UnavailableError, httpx.TransportError)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, authority = tmp_path_factory.mktemp("secrets"), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    for name, signer in (("server", authority), ("desk", authority), ("stranger", trustme.CA())):
        issued = signer.issue_cert("127.0.0.1")
        issued.cert_chain_pems[0].write_to_path(folder / f"{name}.pem")
        issued.private_key_pem.write_to_path(folder / f"{name}.key")
    (folder / "tokens").write_bytes(f"\ufeff# The desk\r\n{TOKEN}\r\n\r\n".encode())
    return folder


@pytest.fixture(scope="module")
def collector():
    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            bodies.append(self.rfile.read(int(self.headers["content-length"])))
            self.send_response(200)
            self.send_header("content-length", "0")
            self.end_headers()

        def log_message(self, *arguments):
            pass

    bodies = []
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield SimpleNamespace(url=f"http://127.0.0.1:{server.server_port}/v1/traces", bodies=bodies)
        server.shutdown()


@pytest.fixture(scope="module")
def guarded(files, collector):
    secrets = {"tls_cert_file": "server.pem", "tls_key_file": "server.key", "tls_client_ca_file": "ca.pem"}
    settings = {name: files / file for name, file in (secrets | {"token_file": "tokens"}).items()}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OTEL_BSP_SCHEDULE_DELAY", "50")
        patch.setenv("NO_PROXY", "127.0.0.1")
        with running(STAND_IN, files, probe_port=0, log_level="debug", traces_url=collector.url, **settings) as server:
            yield server


@pytest.fixture
def caller(guarded, files):
    """The server as seen by one with this certificate and token."""

    def connect(name="desk", token=TOKEN, server=guarded):
        context, pair = ssl.create_default_context(cafile=files / "ca.pem"), ()
        if name:
            context.load_cert_chain(files / f"{name}.pem", files / f"{name}.key")
            pair = ((files / f"{name}.key").read_bytes(), (files / f"{name}.pem").read_bytes())
        credentials = grpc.ssl_channel_credentials((files / "ca.pem").read_bytes(), *pair)
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        rest = httpx.Client(base_url=server.http.base_url, verify=context, headers=headers, trust_env=False)
        rest.timeout = PATIENCE
        opened.extend([rest, headrace.Client(server.address, credentials=credentials, token=token, retries=0)])
        return replace(server, http=rest, client=opened[-1])

    opened = []
    yield connect
    for each in opened:
        each.close()


def test_a_certificate_and_a_token_let_a_caller_in(caller, transport):
    assert caller().call(transport, "SolveMidTerm", {})["report"]["status"] == "STATUS_OPTIMAL"
    assert caller().stream(transport, "SolveMidTerm", {}, id)["report"]["status"] == "STATUS_OPTIMAL"


@pytest.mark.parametrize("name", [None, "stranger"])
def test_without_the_authoritys_certificate_there_is_no_connection(caller, transport, name):
    with pytest.raises(REFUSED):
        caller(name).call(transport, "SolveMidTerm", {})


def test_there_is_no_connection_without_tls(guarded):
    with pytest.raises(REFUSED):
        guarded.call("grpc", "SolveMidTerm", {})
    with pytest.raises(REFUSED):
        guarded.http.get(guarded.http.base_url.copy_with(scheme="http", path="/healthz"))


def test_tls_alone_needs_no_certificate_of_the_caller(caller, files, tmp_path):
    with running(STAND_IN, tmp_path, tls_cert_file=files / "server.pem", tls_key_file=files / "server.key") as server:
        for transport in ("grpc", "rest"):
            assert caller(None, None, server).call(transport, "SolveMidTerm", {})["report"]["warnings"]


@pytest.mark.parametrize("token", [None, TOKEN[:-1], TOKEN + "x", "#"])
def test_without_a_known_token_nothing_is_answered(caller, transport, token):
    with pytest.raises(headrace.UnauthenticatedError, match="Authorization: Bearer"):
        caller(token=token).call(transport, "SolveMidTerm", {})
    with pytest.raises(headrace.UnauthenticatedError):
        caller(token=token).stream(transport, "SolveMidTerm", {}, pytest.fail)


def test_probes_and_docs_need_no_token_but_metrics_do(caller, guarded):
    codes = {path: caller(token=None).http.get(path).status_code for path in ("/readyz", "/docs", "/metrics")}
    assert codes == {"/readyz": 200, "/docs": 200, "/metrics": 401}
    assert caller().http.get("/metrics").is_success
    assert caller().http.get("/openapi.json").json()["security"] == [{"token": []}]
    with httpx.Client(base_url=guarded.probes, trust_env=False, timeout=PATIENCE) as plain:
        assert [plain.get(path).status_code for path in ("/healthz", "/readyz", "/metrics")] == [200] * 3
        assert plain.post("/v1/SolveMidTerm", json={}).status_code == 404


def test_tokens_change_without_a_restart(caller, files):
    def accepted():
        return other.http.post("/v1/SolveMidTerm", json={}).is_success

    other, before = caller(token=OTHER), (files / "tokens").read_bytes()
    (files / "tokens").write_bytes(before + OTHER.encode())
    assert eventually(accepted)
    (files / "tokens").write_bytes(before)
    assert eventually(lambda: not accepted())


def test_the_command_line_takes_a_token_and_certificates(guarded, files, tmp_path, monkeypatch, capsys):
    (tmp_path / "request.json").write_text("{}")
    (tmp_path / "token").write_text(TOKEN + "\r\n", encoding="utf-16")
    monkeypatch.setattr(cli, "_reserve_stdout", lambda: (tmp_path / "reply.json").open("wb"))
    monkeypatch.setattr(cli.signal, "signal", lambda *_: None)
    command = ["run", "SolveMidTerm", tmp_path / "request.json", "--server", guarded.address]
    command += ["--tls-ca", files / "ca.pem", "--tls-cert", files / "desk.pem", "--tls-key", files / "desk.key"]
    assert cli.main(list(map(str, command))) == cli.FAILED
    assert "A token is needed" in capsys.readouterr().err
    assert cli.main(list(map(str, [*command, "--token-file", tmp_path / "token"]))) == 0
    assert json.loads((tmp_path / "reply.json").read_text())["report"]["status"] == "STATUS_OPTIMAL"


def test_the_log_and_traces_have_ids_and_no_prices_or_tokens(caller, guarded, collector):
    desk, trace_id = caller(), "0af7651916cd43dd8448eb211c80319c"
    forecast = {"price_per_mwh": {"values": [PRICE]}}
    for transport in ("grpc", "rest"):
        for sender, request in (
            (desk, {"forecast": forecast, "options": {"solver": "raise"}}),
            (desk, {"watercourse": {"reservoirs": [{"max_volume_mm3": -PRICE}]}}),
            (caller(token=OTHER), {"forecast": forecast}),
        ):
            with pytest.raises(headrace.HeadraceError):
                sender.call(transport, "SolveMidTerm", request)
    odd = desk.http.post("/v1/SolveMidTerm", json={}, headers={"X-Request-Id": 'a "b"'})
    assert odd.headers["x-request-id"].isalnum()
    headers = {"X-Request-Id": "noon-1", "traceparent": f"00-{trace_id}-b7ad6b7169203331-01"}
    assert desk.http.post("/v1/SolveMidTerm", json={"forecast": forecast}, headers=headers).is_success
    assert guarded.logged(request_id="noon-1", trace_id=trace_id, code="OK", status="optimal", transport="rest")

    def traced():
        batches = [ExportTraceServiceRequest.FromString(body).resource_spans[0] for body in collector.bodies]
        spans = [span for batch in batches for span in batch.scope_spans[0].spans]
        return sorted(span.name for span in spans if span.trace_id.hex() == trace_id)

    assert eventually(lambda: traced() == ["SolveMidTerm", "solve", "wait"])
    written = guarded.log.read_bytes() + b"".join(collector.bodies)
    assert [word for word in (str(PRICE), TOKEN, OTHER, "a secret") if word.encode() in written] == []
    assert len(guarded.logged()) == len(guarded.log.read_text().splitlines())
