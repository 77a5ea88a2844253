"""The `headrace` command."""

import argparse
import math
import os
import re
import signal
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import BinaryIO

import grpc
import orjson

from headrace import __version__, files, json_text, orders, printing, reading, schema, v1
from headrace.calls import BaseClient, Fields
from headrace.client import DEFAULT_RETRIES, Client
from headrace.commands import backtest, console, exports, import_shop, init, read
from headrace.commands.console import UsageError
from headrace.errors import (
    HeadraceError,
    InvalidRequestError,
    ServiceNotInstalledError,
    UnavailableError,
    UnimplementedError,
)
from headrace.local import LocalClient, service_module
from headrace.progress_bar import progress_bar
from headrace.wording import shown

FAILED, REFUSED = 1, 2
_SERVER_HELP = "the gRPC address of a running service (default: solve in this process)"


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    try:
        options.command(options)
    except (InvalidRequestError, UnimplementedError, UsageError, orders.OrderError) as error:
        print(error, file=sys.stderr)
        return REFUSED
    except BrokenPipeError:  # The reader, such as `head`, has what it wants.
        return FAILED
    except UnavailableError as error:
        print(f"{error}\nIs `headrace serve` running, and is {options.server} its gRPC port?", file=sys.stderr)
        return FAILED
    except (HeadraceError, ServiceNotInstalledError, OSError) as error:
        print(error, file=sys.stderr)
        return FAILED
    return 0


def _serve(options: argparse.Namespace) -> None:
    server = service_module("api.server", "`headrace serve`")
    flags = {name: value for name, value in vars(options).items() if name != "command" and value is not None}
    try:
        settings = service_module("runtime.settings", "`headrace serve`").load(flags)
    except ValueError as error:
        raise UsageError(error) from None
    server.run(settings)


def _run(options: argparse.Namespace) -> None:
    exports.check(options)
    with console.reworded(flags=False):
        case = files.load_case(console.source(options.request), options.call)
    for note in case.notes:
        console.tell(note)
    call, request = case.call, case.request
    if options.validate and call != "Validate":
        call, request = "Validate", {re.sub(r"\B([A-Z])", r"_\1", call).lower(): request}
    with _client(options) as client, _reserve_stdout() as out:
        with progress_bar(call) if options.progress else nullcontext() as show:
            reply = client.call(call, request, options.timeout, on_progress=show)
        out.write(printing.to_json(reply, indent=True) + b"\n")
    exports.write(options, request, reply)


def _backtest(options: argparse.Namespace) -> None:
    with _client(options) as client, _reserve_stdout() as out:
        backtest.run(options, client, out)


def _demo(options: argparse.Namespace) -> None:
    demo = service_module("demo", "`headrace demo`")
    exports.check_writable(options.report)
    with _client(options) as client:
        demo.run(client, report_file=options.report)


def _orders(options: argparse.Namespace) -> None:
    bids = reading.from_dict(v1.OptimizeBidsResponse, _read_object(options.reply)).bids
    ids = None
    if options.contract_ids:
        lines = json_text.decode(console.read(options.contract_ids), options.contract_ids).splitlines()
        ids = [line.strip() for line in lines if line.strip()]
    made = orders.nord_pool(
        bids,
        portfolio=options.portfolio,
        area_code=options.area,
        comment=options.comment,
        auction=options.auction,
        contract_ids=ids,
    )
    sys.stdout.buffer.write(orjson.dumps(made, option=orjson.OPT_INDENT_2) + b"\n")


def _matrix(options: argparse.Namespace) -> None:
    bids = reading.from_dict(v1.OptimizeBidsResponse, _read_object(options.reply)).bids
    text = orders.matrix_csv(bids, portfolio=options.portfolio, area_code=options.area, time_zone=options.time_zone)
    sys.stdout.buffer.write(text.encode())
    if bids.blocks:
        print("The bids also have blocks, which a matrix cannot hold. `headrace orders` has them.", file=sys.stderr)


def _client(options: argparse.Namespace) -> BaseClient:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Python would not see Ctrl-C until the solver returned.
    paths = {"root_certificates": options.tls_ca, "private_key": options.tls_key, "certificate_chain": options.tls_cert}
    pems = {name: console.read(file) for name, file in paths.items() if file}
    if options.server is None:
        if pems or options.tls or options.token_file or options.retries != DEFAULT_RETRIES:
            raise UsageError("A token, TLS and retries are for a running service. Give its address with --server.")
        return LocalClient()
    if bool(options.tls_cert) != bool(options.tls_key):
        raise UsageError("Give --tls-cert and --tls-key together.")
    token = json_text.decode(console.read(options.token_file), options.token_file) if options.token_file else None
    credentials = grpc.ssl_channel_credentials(**pems) if pems or options.tls else None
    try:
        return Client(options.server, credentials=credentials, token=token, retries=options.retries)
    except ValueError as error:
        raise UsageError(error) from None


def _reserve_stdout() -> BinaryIO:
    """The real stdout. What solvers print goes to stderr for good, as C flushes its buffers at exit."""
    reserved = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    return reserved


def _read_object(name: str) -> Fields:
    label = "standard input" if name == "-" else name
    content = json_text.parse(console.read(name), label)
    if not isinstance(content, dict):
        raise UsageError(f"{label} holds {shown(content)}. Give a JSON object with the message's fields.")
    return content


def seconds(text: str) -> float:
    if not 0 < (value := float(text)) < math.inf:
        raise ValueError(text)
    return value


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="headrace", description="Hydropower plans, water values, bids and schedules.")
    parser.add_argument("--version", action="version", version=f"headrace {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, command, arguments, summary in (
        ("init", init.run, init.arguments, init.SUMMARY),
        ("read", read.run, read.arguments, read.SUMMARY),
        ("import-shop", import_shop.run, import_shop.arguments, import_shop.SUMMARY),
        ("serve", _serve, _serve_arguments, "serve gRPC and REST"),
        ("run", _run, _run_arguments, "make one call and print its reply as JSON"),
        ("backtest", _backtest, _backtest_arguments, backtest.SUMMARY),
        ("demo", _demo, _demo_arguments, "run the four calls in a chain on an example river"),
        ("orders", _orders, _orders_arguments, "print bids as Nord Pool orders (not tried against the exchange)"),
        ("matrix", _matrix, _matrix_arguments, "print the bid matrix as CSV"),
    ):
        subparser = commands.add_parser(name, help=summary, description=summary)
        subparser.set_defaults(command=command)
        arguments(subparser)
    return parser


def _serve_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--host", help="the address to listen on (default: 127.0.0.1)")
    parser.add_argument("--http-port", type=int, metavar="PORT", help="0 takes a free one (default: 8080)")
    parser.add_argument("--grpc-port", type=int, metavar="PORT", help="0 takes a free one (default: 50051)")
    parser.add_argument("--workers", type=int, metavar="N", help="calls at a time (default: one a core, at least 2)")


def _server_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--server", metavar="HOST:PORT", help=_SERVER_HELP)
    remote = parser.add_argument_group("with --server")
    remote.add_argument("--token-file", metavar="FILE", help="holds one bearer token")
    remote.add_argument("--tls", action="store_true", help="use TLS, and trust the public authorities")
    remote.add_argument("--tls-ca", metavar="FILE", help="use TLS, and trust this authority")
    remote.add_argument("--tls-cert", metavar="FILE", help="this client's certificate, for mutual TLS")
    remote.add_argument("--tls-key", metavar="FILE", help="its key")
    remote.add_argument("--retries", type=int, default=DEFAULT_RETRIES, metavar="N", help="(default: %(default)s)")


def _demo_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--report", type=Path, metavar="FILE", help="also write the charts as one HTML file")
    _server_argument(parser)


def _run_arguments(parser: argparse.ArgumentParser) -> None:
    calls = list(schema.SERVICE.methods_by_name)
    parser.add_argument("call", type=schema.call_name, choices=calls, metavar="CALL", help=", ".join(calls))
    parser.add_argument("request", help="a case in YAML or JSON, or - for standard input")
    parser.add_argument("--validate", action="store_true", help="check the request without solving it")
    parser.add_argument("--timeout", type=seconds, metavar="SECONDS", help="the call's deadline")
    bar = "show a progress bar on stderr (default: if it is a terminal)"
    parser.add_argument("--progress", action=argparse.BooleanOptionalAction, default=sys.stderr.isatty(), help=bar)
    exports.arguments(parser)
    _server_argument(parser)


def _backtest_arguments(parser: argparse.ArgumentParser) -> None:
    backtest.arguments(parser)
    _server_argument(parser)


def _orders_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("reply", help="the reply of OptimizeBids as a JSON file, or - for standard input")
    parser.add_argument("--portfolio", required=True)
    parser.add_argument("--area", required=True, help="such as NO2")
    parser.add_argument("--comment")
    parser.add_argument("--auction", default=orders.NORDIC_AUCTION, help="the start of ids (default: %(default)s)")
    parser.add_argument("--contract-ids", metavar="FILE", help="a line for each curve; needed when the clocks change")


def _matrix_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("reply", help="the reply of OptimizeBids as a JSON file, or - for standard input")
    parser.add_argument("--portfolio", help="adds a column")
    parser.add_argument("--area", help="adds a column")
    parser.add_argument("--time-zone", default=orders.MARKET_TIME_ZONE, help="(default: %(default)s)")
