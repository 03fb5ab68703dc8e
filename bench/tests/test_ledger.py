"""The audit of the soak of everything finds each kind of breach."""

import unittest

from endurance.ledger import Attempt, Ending, audit

WHOLE = {
    **dict.fromkeys(["asked:x", "moved:x", "job-began:x", "job-ended:x"], "1"),
    **{"route:x": "1 2", "account:1": "-1", "account:2": "1"},
}


def breaches(
    database: dict[str, str], ending: Ending = Ending.ACKNOWLEDGED, at: int = 0
) -> list[str]:
    transfers = [Attempt("x", "a", at, at + 1, ending)]
    findings = audit(transfers, [], {"a": [(10, 20)]}, database, failed_jobs=0)
    return [finding.what for finding in findings if finding.faults]


def without(key: str) -> dict[str, str]:
    return {name: value for name, value in WHOLE.items() if name != key}


class LedgerTest(unittest.TestCase):
    def test_a_whole_transfer_is_no_breach(self) -> None:
        self.assertEqual(breaches(WHOLE), [])

    def test_a_job_that_never_ended_is_lost(self) -> None:
        self.assertEqual(
            breaches(without("job-ended:x")), ["Acknowledged writes or jobs that are lost"]
        )

    def test_a_count_of_two_is_a_repeat(self) -> None:
        self.assertEqual(
            breaches(WHOLE | {"job-began:x": "2"}), ["Writes or jobs that are repeated"]
        )

    def test_an_order_must_end_and_take_its_signals_in_order(self) -> None:
        steps = ["ordered:x", "order-began:x", "order-paid:x", "order-ended:x"]
        order = WHOLE | dict.fromkeys(steps, "1")
        self.assertEqual(breaches(order | {"order-signals:x": "first second"}), [])
        self.assertEqual(breaches(order), ["Acknowledged writes or jobs that are lost"])
        self.assertEqual(
            breaches(order | {"order-signals:x": "first first"}),
            ["Signals that were taken twice, or out of order"],
        )

    def test_a_missing_balance_is_half_done(self) -> None:
        self.assertEqual(breaches(without("account:2")), ["Transactions that are half done"])

    def test_only_a_kill_excuses_a_broken_connection_and_nothing_a_refusal(self) -> None:
        self.assertEqual(breaches({}, Ending.BROKEN, at=15), [])
        self.assertEqual(breaches({}, Ending.BROKEN), ["Other failed requests"])
        self.assertEqual(breaches({}, Ending.REFUSED, at=15), ["Other failed requests"])
