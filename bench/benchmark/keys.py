"""100,000 keys of users, their sessions and their notes, and the requests that use them."""

import json
from collections.abc import Iterator
from functools import cache
from random import Random

from benchmark.request import Request
from benchmark.wrk import Mix
from harness.client import Client
from harness.processes import Server

# Each has 22 keys.
USERS = 4546
# All of one length, so that the keys sort as the numbers do.
NOTE_IDS = range(10, 30)
KEYS_IN_A_BATCH = 2000
ACCOUNTS = 256
REQUESTS_FOR_A_WRITE = 16


def seed(server: Server) -> None:
    with Client(server.port) as client:
        for batch in _batches():
            client.ok("/seed", "POST", batch)


@cache
def _batches() -> list[bytes]:
    rows = [
        {"key": key, "value": json.dumps(value, separators=(",", ":"))}
        for user in range(USERS)
        for key, value in _keys_of(user)
    ]
    starts = range(0, len(rows), KEYS_IN_A_BATCH)
    return [json.dumps(rows[start : start + KEYS_IN_A_BATCH]).encode() for start in starts]


def _keys_of(user: int) -> Iterator[tuple[str, object]]:
    yield f"session:{_session(user)}", {"user": user, "began": 1_700_000_000_000}
    settings = {"theme": "dark", "page_size": 50, "digest": True}
    profile = {"id": user, "name": f"User {user}", "email": f"user{user}@example.com"}
    yield f"user:{user}", {**profile, "roles": ["author", "editor"], "settings": settings}
    for note in NOTE_IDS:
        title = f"Note {note} of user {user}"
        yield f"note:{user}:{note}", {"id": str(note), **_note(title), "edited": 1_700_000_000_000}


def _note(title: str) -> dict[str, str]:
    return {"title": title, "text": "Buy flour & salt, and <not> the dear kind"}


def _session(user: int) -> str:
    """Scattered over the keys, as random tokens are."""
    return f"{user * 0x9E3779B97F4A7C15 % 2**64:016x}"


def _cookie(user: int) -> dict[str, str]:
    return {"cookie": f"session={_session(user)}"}


def _edit(dice: Random) -> bytes:
    return json.dumps(_note(f"Draft {dice.randrange(10**6)}")).encode()


def reads(path: str) -> Mix:
    """Asks for `path`, with any user's id in place of `{}`."""

    def requests(dice: Random) -> Iterator[Request]:
        while True:
            yield Request("GET", path.format(dice.randrange(USERS)))

    return Mix(requests)


def signed_in(path: str) -> Mix:
    """Asks for `path`, with any user's session."""

    def requests(dice: Random) -> Iterator[Request]:
        while True:
            yield Request("GET", path, headers=_cookie(dice.randrange(USERS)))

    return Mix(requests, refused=(Request("GET", path, headers={"cookie": "session=unknown"}),))


def _pages_and_edits(dice: Random) -> Iterator[Request]:
    while True:
        user = dice.randrange(USERS)
        yield Request("PUT", f"/me/notes/{dice.choice(NOTE_IDS)}", _edit(dice), _cookie(user))
        others = [dice.randrange(USERS) for _ in range(REQUESTS_FOR_A_WRITE - 2)]
        # The writer looks at the page too, so comparing the answers shows that the write was made.
        for reader in [*others, user]:
            yield Request("GET", "/me/notes", headers=_cookie(reader))


def _blind_writes(dice: Random) -> Iterator[Request]:
    while True:
        path = f"/users/{dice.randrange(USERS)}/notes/{dice.choice(NOTE_IDS)}"
        yield Request("PUT", path, _edit(dice))


def _transfers(dice: Random) -> Iterator[Request]:
    while True:
        payer, payee = dice.sample(range(ACCOUNTS), 2)
        yield Request("POST", f"/transfer?from={payer}&to={payee}", b"{}")


PAGES_AND_EDITS = Mix(
    _pages_and_edits,
    changes_answers=True,
    refused=(Request("PUT", "/me/notes/10", b'{"title": 1}', _cookie(0)),),
)
BLIND_WRITES = Mix(_blind_writes)
TRANSFERS = Mix(_transfers)
