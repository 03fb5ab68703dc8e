"""What the readers and writers of a blog ask of examples/conduit."""

import hmac
import json
from base64 import urlsafe_b64encode
from collections import deque
from collections.abc import Iterator
from functools import cache
from random import Random

from benchmark.request import Request
from benchmark.wrk import Mix

SIGNING_KEY = "a key for the benchmark only"
# As `conduit/migrations/` makes them.
USERS, ARTICLES = 1000, 2000
TAGS = [f"tag{number}" for number in [*range(10, 35), *range(40, 65)]]
SIGNED_IN_SHARE = 0.7
# A favourite is taken back this many favourites later, so that both requests change a row.
FAVORITES_KEPT = 4

# Of a hundred requests. Signing in is left out, since it would measure little but Argon2.
SHARES = {
    "article": 25,
    "comments": 20,
    "newest": 12,
    "feed": 8,
    "by tag": 6,
    "by author": 4,
    "profile": 6,
    "user": 5,
    "tags": 4,
    "favorite": 6,
    "comment": 3,
    "publish": 1,
}


@cache
def _credentials(user: int) -> dict[str, str]:
    def encode(data: bytes) -> str:
        return urlsafe_b64encode(data).decode().rstrip("=")

    parts = [{"alg": "HS256", "typ": "JWT"}, {"sub": str(user), "exp": 4_000_000_000}]
    signed = ".".join(encode(json.dumps(part).encode()) for part in parts)
    signature = encode(hmac.digest(SIGNING_KEY.encode(), signed.encode(), "sha256"))
    return {"authorization": f"Token {signed}.{signature}"}


def _post(path: str, body: object, user: dict[str, str]) -> Request:
    return Request("POST", path, json.dumps(body).encode(), user)


def _requests(dice: Random) -> Iterator[Request]:
    favorites: deque[Request] = deque()
    while True:
        [kind] = dice.choices(list(SHARES), list(SHARES.values()))
        user = _credentials(dice.randint(1, USERS))
        anyone = user if dice.random() < SIGNED_IN_SHARE else {}
        article = f"/api/articles/article-{dice.randint(1, ARTICLES)}"
        author = f"User{dice.randint(1, USERS)}"
        reads = {
            "article": (article, anyone),
            "comments": (f"{article}/comments", anyone),
            "newest": (f"/api/articles?limit=10&offset={10 * dice.randrange(3)}", anyone),
            "feed": ("/api/articles/feed?limit=10", user),
            "by tag": (f"/api/articles?limit=10&tag={dice.choice(TAGS)}", anyone),
            "by author": (f"/api/articles?limit=10&author={author}", anyone),
            "profile": (f"/api/profiles/{author}", anyone),
            "user": ("/api/user", user),
            "tags": ("/api/tags", anyone),
        }
        if kind in reads:
            path, headers = reads[kind]
            yield Request("GET", path, headers=headers)
        elif kind == "comment":
            yield _post(f"{article}/comments", {"comment": {"body": "Well put, thanks."}}, user)
        elif kind == "publish":
            text = {"description": "A short story", "body": "Once upon a time. " * 80}
            new = {"title": f"News {dice.getrandbits(48)}", **text, "tagList": dice.sample(TAGS, 2)}
            yield _post("/api/articles", {"article": new}, user)
        elif len(favorites) < FAVORITES_KEPT:
            favorites.append(Request("DELETE", f"{article}/favorite", headers=user))
            yield _post(f"{article}/favorite", {}, user)
        else:
            yield favorites.popleft()


_FORGED = {"authorization": _credentials(1)["authorization"].rpartition(".")[0] + "." + "A" * 43}
MIX = Mix(
    _requests,
    changes_answers=True,
    refused=(
        Request("GET", "/api/user"),
        Request("GET", "/api/user", headers=_FORGED),
        Request("GET", "/api/articles/unwritten"),
        Request("GET", "/api/articles?limit=-1"),
        _post("/api/articles", {"article": {"title": " ", "tagList": [1]}}, _credentials(1)),
        _post("/api/articles/article-1/comments", {"comment": {"body": 1}}, _credentials(1)),
    ),
)
