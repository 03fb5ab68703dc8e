"""Checks that the servers in a race give the same answer, so that they do the same work."""

import json
from html.parser import HTMLParser
from itertools import zip_longest

from harness import BenchError
from harness.client import Answer, Client
from harness.processes import Server

COMPARED_HEADERS = ("x-content-type-options", "x-frame-options", "content-encoding")
REQUEST_ID = "x-request-id"


def check_alike(servers: list[Server], path: str, body: bytes | None) -> None:
    reference, *others = servers
    expected = _observe(reference, path, body)
    for server in others:
        for ours, theirs in zip_longest(expected, _observe(server, path, body)):
            if ours != theirs:
                raise BenchError(
                    f"{path}: {reference.name} gives {ours!r} where {server.name} gives {theirs!r}"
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
        *(f"{name}: {first.headers.get(name)}" for name in COMPARED_HEADERS),
        *content(first),
    ]


def content(answer: Answer) -> list[str]:
    media_type = answer.headers.get("content-type", "").partition(";")[0]
    text = answer.body.decode()
    if media_type == "application/json":
        return [media_type, json.dumps(json.loads(text))]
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
