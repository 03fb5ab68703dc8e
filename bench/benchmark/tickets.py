"""The requests for `sql-site/`, spread over the rows that its migration makes."""

from collections.abc import Iterator
from random import Random

from benchmark.request import Request
from benchmark.wrk import Mix

ORGANISATIONS, USERS = 5000, 10_000


def _pages(dice: Random) -> Iterator[Request]:
    while True:
        yield Request("GET", f"/orgs/{dice.randrange(ORGANISATIONS)}/tickets")


def _charges(dice: Random) -> Iterator[Request]:
    while True:
        yield Request("POST", f"/users/{dice.randrange(USERS)}/charge", b"{}")


PAGES, CHARGES = Mix(_pages), Mix(_charges)
