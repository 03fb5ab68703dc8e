"""Checks that the servers in a race give the same answer, so that they do the same work."""

import json
import re
from collections.abc import Iterable
from contextlib import ExitStack
from html.parser import HTMLParser
from itertools import zip_longest

from benchmark.request import Request
from harness import BenchError
from harness.client import Answer, Client
from harness.processes import Server

COMPARED_HEADERS = (
    "x-content-type-options",
    "x-frame-options",
    "content-encoding",
    "access-control-allow-origin",
)
# Each server reads its own clock. The sample data's times are midnights, and are compared.
TIME_OF_WRITING = re.compile(r"\d{4}-\d\d-\d\dT(?!00:00:00\.000)[\d:.]{12}Z")
REQUEST_ID = "x-request-id"


def check_alike(servers: list[Server], path: str, body: bytes | None) -> None:
    _compare(path, servers, [_observe(server, path, body) for server in servers])


def check_each(servers: list[Server], requests: Iterable[Request], succeed: bool) -> None:
    """Sends each request once to each server, in order, so their data changes in step."""
    with ExitStack() as stack:
        clients = [stack.enter_context(Client(server.port)) for server in servers]
        for request in requests:
            observed = []
            for server, client in zip(servers, clients, strict=True):
                answer = client.send(request.path, request.method, request.headers, request.body)
                if answer.status // 100 != (2 if succeed else 4):
                    raise server.failure(f"{request}: {answer}")
                observed.append(_facts(answer))
            _compare(str(request), servers, observed)


def _compare(asked: str, servers: list[Server], observed: list[list[str]]) -> None:
    reference = servers[0].name
    for server, facts in zip(servers[1:], observed[1:], strict=True):
        for ours, theirs in zip_longest(observed[0], facts):
            if ours != theirs:
                raise BenchError(
                    f"{asked}: {reference} gives {ours!r} where {server.name} gives {theirs!r}"
                )


def _observe(server: Server, path: str, body: bytes | None) -> list[str]:
    """What must not differ between servers, as a list of facts."""
    method = "GET" if body is None else "POST"
    try:
        with Client(server.port) as client:
            first, second = client.ok(path, method, body), client.ok(path, method, body)
            labelled = client.send(path, method, {REQUEST_ID: "chosen"}, body)
    except BenchError as error:
        raise server.failure(str(error)) from error
    return [
        f"fresh request ids: {first.headers.get(REQUEST_ID) != second.headers.get(REQUEST_ID)}",
        f"a given request id: {labelled.headers.get(REQUEST_ID)}",
        *_facts(first),
    ]


def _facts(answer: Answer) -> list[str]:
    headers = (f"{name}: {answer.headers.get(name)}" for name in COMPARED_HEADERS)
    return [f"status {answer.status}", *headers, *content(answer)]


def content(answer: Answer) -> list[str]:
    media_type = answer.headers.get("content-type", "").partition(";")[0]
    text = answer.body.decode()
    if media_type == "application/json":
        return [media_type, TIME_OF_WRITING.sub("now", json.dumps(json.loads(text)))]
    if media_type == "text/html":
        return [media_type, *_Markup(text).tokens]
    return [media_type, *text.splitlines(keepends=True)]


class _Markup(HTMLParser):
    """Tags and words, without what renderers may differ in: white space and ways to escape."""

    def __init__(self, text: str) -> None:
        super().__init__()
        self.tokens: list[str] = []
        self.feed(text)
        self.close()

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self.tokens.append(f"<{tag} {sorted(attrs)}>")

    def handle_startendtag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self.handle_starttag(tag, attrs)

    def handle_endtag(self, tag: str) -> None:
        self.tokens.append(f"</{tag}>")

    def handle_data(self, data: str) -> None:
        self.tokens += data.split()
