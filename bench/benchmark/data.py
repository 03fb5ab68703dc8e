"""The JSON that the benchmark's routes are sent."""

import json


def _order(number: int) -> dict[str, object]:
    return {
        "id": number,
        "status": ("open", "paid", "sent")[number % 3],
        "total": number * 37 % 100 + 0.25,
        "customer": {"name": f"Customer {number}", "city": "Zürich"},
        "tags": ["web", "gift"],
        "note": "Ring twice, and leave it at the door",
    }


def _sale(number: int) -> dict[str, object]:
    return {
        "id": number,
        "product": f"Product {number * 7 % 40}",
        "region": ("north", "south", "east", "west", "abroad")[number * number % 7 % 5],
        "quantity": number % 5 + 1,
        "cents": number * 137 % 10_000,
        "paid": number % 4 > 0,
    }


SALES = json.dumps([_sale(number) for number in range(200)], separators=(",", ":")).encode()

ORDERS = json.dumps(
    {"orders": [_order(number) for number in range(190)]}, ensure_ascii=False, separators=(",", ":")
).encode()
"""About 30 kB."""
