"""The soak's audit names each kind of fault, and no other."""

import json
import unittest

from endurance.audit import audit
from endurance.crowd import Tally


class AuditTest(unittest.TestCase):
    def setUp(self) -> None:
        self.tally, self.database, self.log = Tally(), {"total": "2"}, ""
        for turn, key in enumerate("ab", start=1):
            token = f"token-{key}"
            reply = {"id": key, "token": token, "stored": token, "turn": turn}
            self.tally.answers[key] = (200, json.dumps(reply).encode())
            self.database |= {f"began:{key}": "1", f"token:{key}": token}
            self.log += f"INFO trace began {key} {token} x=1\nINFO trace ended {key} {token} x=1\n"

    def assert_finds(self, *expected: str) -> None:
        findings = audit(self.tally, self.database, self.log)
        self.assertEqual([each.what for each in findings if each.faults], list(expected))

    def test_clean_run_has_no_fault(self) -> None:
        self.assert_finds()

    def test_error_status_is_a_failure(self) -> None:
        self.tally.answers["b"] = (502, b"")
        self.assert_finds("Failed requests")

    def test_broken_connection_is_a_failure(self) -> None:
        self.tally.unanswered["c"] = "reset"
        self.assert_finds("Failed requests")

    def test_write_repeated_before_the_sleep_is_found(self) -> None:
        self.database["began:a"] = "2"
        self.assert_finds("Repeated writes")

    def test_write_repeated_after_the_sleep_is_found(self) -> None:
        self.database["total"] = "3"
        self.assert_finds("Repeated writes")

    def test_missing_key_is_a_lost_write(self) -> None:
        del self.database["began:a"]
        self.assert_finds("Lost writes")

    def test_short_counter_is_a_lost_write(self) -> None:
        self.database["total"] = "1"
        self.assert_finds("Lost writes")

    def test_token_drawn_anew_is_found(self) -> None:
        self.database["token:a"] = "other"
        self.assert_finds("Answers whose random values differ from those stored")

    def test_repeated_log_line_is_found(self) -> None:
        self.log += "INFO trace began a other\n"
        self.assert_finds("Repeated log lines")

    def test_lost_log_line_is_found(self) -> None:
        self.log = self.log.replace("trace ended b", "")
        self.assert_finds("Lost log lines")
