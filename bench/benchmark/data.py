"""The data that the benchmark's routes read and are sent."""

import json


def _user(number: int) -> dict[str, object]:
    return {
        "id": number,
        "name": "Sample User",
        "email": "user@example.com",
        "roles": ["author", "editor"],
        "settings": {"theme": "dark", "page_size": 50, "digest": True},
    }


def _order(number: int) -> dict[str, object]:
    return {
        "id": number,
        "status": ("open", "paid", "sent")[number % 3],
        "total": number * 37 % 100 + 0.25,
        "customer": {"name": f"Customer {number}", "city": "Zürich"},
        "tags": ["web", "gift"],
        "note": "Ring twice, and leave it at the door",
    }


USER_ROWS = json.dumps(
    [{"key": f"user:{number}", "value": json.dumps(_user(number))} for number in range(1, 21)]
).encode()

ORDERS = json.dumps(
    {"orders": [_order(number) for number in range(190)]}, ensure_ascii=False, separators=(",", ":")
).encode()
"""About 30 kB."""
