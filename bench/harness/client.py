"""A keep-alive HTTP client for loopback. It never retries, so no failure is hidden."""

import http.client
import json
from dataclasses import dataclass
from typing import Any, Self

from harness import LOOPBACK, BenchError

TIMEOUT_SECONDS = 30


@dataclass(frozen=True)
class Answer:
    status: int
    headers: dict[str, str]
    body: bytes

    def __str__(self) -> str:
        return f"{self.status} {self.body[:200].decode(errors='replace')}"


class Client:
    def __init__(self, port: int) -> None:
        self._connection = http.client.HTTPConnection(LOOPBACK, port, timeout=TIMEOUT_SECONDS)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._connection.close()

    def send(
        self,
        path: str,
        method: str = "GET",
        headers: dict[str, str] | None = None,
        body: bytes | None = None,
    ) -> Answer:
        try:
            self._connection.request(method, path, body, headers or {})
            response = self._connection.getresponse()
            received = {name.lower(): value for name, value in response.getheaders()}
            return Answer(response.status, received, response.read())
        except (OSError, http.client.HTTPException) as error:
            self._connection.close()
            raise BenchError(f"{method} {path}: {error!r}") from error

    def ok(self, path: str, method: str = "GET", body: bytes | None = None) -> Answer:
        answer = self.send(path, method, body=body)
        if answer.status != http.client.OK:
            raise BenchError(f"{method} {path}: {answer}")
        return answer

    def json(self, path: str, method: str = "GET") -> Any:  # noqa: ANN401
        return json.loads(self.ok(path, method).body)
