"""Bodies count as the same only if they differ in nothing but spelling."""

import unittest

from benchmark.answers import content
from harness.client import Answer


def body(media_type: str, text: str) -> list[str]:
    return content(Answer(200, {"content-type": media_type}, text.encode()))


class ContentTest(unittest.TestCase):
    def test_html_may_differ_in_escapes_and_white_space(self) -> None:
        self.assertEqual(
            body("text/html", "<p>it&#39;s</p>\n<hr />"), body("text/html", "<p>it's</p><hr>")
        )

    def test_html_may_not_differ_in_tags_attributes_or_words(self) -> None:
        for other in ('<b href="/a">x</b>', '<a href="/b">x</a>', '<a href="/a">y</a>'):
            self.assertNotEqual(body("text/html", '<a href="/a">x</a>'), body("text/html", other))

    def test_json_may_differ_in_layout_but_not_in_type(self) -> None:
        compact = body("application/json", '{"ok":true}')
        self.assertEqual(compact, body("application/json;charset=utf-8", '{ "ok": true }'))
        self.assertNotEqual(compact, body("application/json", '{"ok":1}'))
        self.assertNotEqual(compact, body("text/plain", '{"ok":true}'))

    def test_json_may_differ_in_when_it_was_written_but_not_in_the_samples_dates(self) -> None:
        def at(time: str) -> list[str]:
            return body("application/json", f'{{"createdAt": "{time}"}}')

        self.assertEqual(at("2030-05-01T10:00:00.001Z"), at("2030-05-01T10:00:00.002Z"))
        self.assertNotEqual(at("2020-01-01T00:00:00.000Z"), at("2020-01-02T00:00:00.000Z"))
