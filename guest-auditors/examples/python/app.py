"""Finds pressure to act at once.

Import everything at the top of a module: the sandbox has no files to import from later.
"""

from componentize_py_types import Err
from wit_world import exports
from wit_world.exports import audit as wit

from phrases import find, score

PHRASES = ["act now", "final notice", "urgent"]


class Audit(exports.Audit):
    """The component's export. componentize-py looks for a class of this name."""

    def describe(self) -> wit.Descriptor:
        return wit.Descriptor(
            id="my-auditor",
            version="0.1.0",
            description="Finds pressure to act at once",
            phases=[wit.Phase.REQUEST, wit.Phase.RESPONSE],
            claims=[
                wit.ClaimSpec("my_auditor_found", wit.ClaimType.BOOLEAN, "one of the phrases was found"),
                wit.ClaimSpec("my_auditor_score", wit.ClaimType.SCORE, "how hard the text presses"),
            ],
            settings=[
                wit.SettingSpec(
                    "phrases",
                    wit.SettingValue_TextList(PHRASES),
                    "what to look for; A to Z match in either case",
                ),
            ],
        )

    def prepare(self, settings: list[wit.Setting]) -> bytes:
        if "" in text_list(settings, "phrases"):
            raise Err("`phrases` holds an empty phrase")
        return b""

    def audit(self, request: wit.Request) -> wit.Report:
        phrases = text_list(request.settings, "phrases")
        spans = [
            wit.Span(index, start, end, "PRESSURE")
            for index, segment in enumerate(request.segments)
            for start, end in find(segment.text, phrases)
        ]
        claims = [
            wit.Claim("my_auditor_found", wit.ClaimValue_Boolean(bool(spans))),
            wit.Claim("my_auditor_score", wit.ClaimValue_Score(score(len(spans)))),
        ]
        return wit.Report(claims, spans)


def text_list(settings: list[wit.Setting], name: str) -> list[str]:
    for setting in settings:
        if setting.name == name and isinstance(setting.value, wit.SettingValue_TextList):
            return setting.value.value
    raise Err(f"`{name}` is not declared")
