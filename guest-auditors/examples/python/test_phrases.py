import unittest

from phrases import find, score


class Phrases(unittest.TestCase):
    def test_a_phrase_is_marked_in_utf8_bytes(self) -> None:
        self.assertEqual(list(find("Café: ACT NOW", ["act now"])), [(7, 14)])

    def test_the_score_stops_at_one(self) -> None:
        self.assertEqual([score(0), score(3), score(50)], [0, 1, 1])
