"""Compares what the clients were told with the database and the log. See `work.post.rex`."""

import json
import re
from collections import Counter
from urllib.parse import urlencode

from endurance.crowd import Tally
from endurance.findings import Finding, none_of
from harness.client import Client

STEPS = ("began", "ended")
TRACE = re.compile(r"trace (began|ended) (\S+) (\S+)")


def read_database(client: Client, path: str = "/rows") -> dict[str, str]:
    rows: dict[str, str] = {}
    query = {"prefix": ""}
    while page := client.json(f"{path}?{urlencode(query)}"):
        rows |= {row["key"]: row["value"] for row in page}
        query["after"] = page[-1]["key"]
    return rows


def audit(tally: Tally, database: dict[str, str], log: str) -> list[Finding]:
    failed = [f"{key}: {cause}" for key, cause in tally.unanswered.items()]
    failed += [f"{key}: {answer}" for key, answer in tally.answers.items() if answer[0] != 200]
    replies = {key: json.loads(body) for key, (code, body) in tally.answers.items() if code == 200}
    sent = len(tally.answers) + len(tally.unanswered)
    total = int(database.get("total", 0))

    repeated = [
        f"{key} is {n}" for key, n in database.items() if key.startswith("began:") and n != "1"
    ]
    repeated += [f"the counter is {total} after {sent} requests"] * (total - sent)

    lost = [
        f"{kind}:{key} is absent"
        for key in replies
        for kind in ("began", "token")
        if f"{kind}:{key}" not in database
    ]
    turns = {reply["turn"] for reply in replies.values()}
    counted = min(total, len(turns))
    lost += [f"{len(replies)} answers moved the counter {counted} times"] * (len(replies) - counted)

    altered = [
        f"{key} was told {reply}, but {database.get(f'token:{key}')} is stored"
        for key, reply in replies.items()
        if reply["id"] != key
        or not reply["token"] == reply.get("stored") == database.get(f"token:{key}")
    ]

    traces = set(lines := TRACE.findall(log))
    counts = Counter(f"{step} {key}" for step, key, _ in lines)
    unlogged = [
        f"{step} {key}"
        for key, reply in replies.items()
        for step in STEPS
        if (step, key, reply["token"]) not in traces
    ]
    return [
        Finding("Requests, each with 3 writes, a read and 2 log lines", f"{sent:,}"),
        none_of("Failed requests", failed),
        none_of("Repeated writes", repeated),
        none_of("Lost writes", lost),
        none_of("Answers whose random values differ from those stored", altered),
        none_of("Repeated log lines", [line for line, times in counts.items() if times > 1]),
        none_of("Lost log lines", unlogged),
    ]
