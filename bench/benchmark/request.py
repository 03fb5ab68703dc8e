"""One HTTP request, as wrk sends it and as the comparison of answers does."""

from dataclasses import dataclass, field

from harness import LOOPBACK


@dataclass(frozen=True)
class Request:
    method: str
    path: str
    body: bytes | None = None
    headers: dict[str, str] = field(default_factory=dict)

    def __str__(self) -> str:
        return f"{self.method} {self.path}"

    def encode(self) -> bytes:
        headers = {"host": LOOPBACK, **self.headers}
        if self.body is not None:
            headers |= {"content-type": "application/json", "content-length": str(len(self.body))}
        lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
        return f"{self} HTTP/1.1\r\n{lines}\r\n".encode() + (self.body or b"")
