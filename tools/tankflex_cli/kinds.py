"""The command line's help and KEY=VALUE words for programs and events, built from each kind's own form."""

import json
from typing import Any

import typer
from typer.core import TyperCommand

_COMMON = ("kind", "name", "group", "enabled")


def with_kinds(sort: str) -> type[TyperCommand]:
    """A command whose help ends with the kinds of "programs" or "events". They load only when help is asked for."""

    class Command(TyperCommand):
        def format_epilog(self, ctx: Any, formatter: Any) -> None:
            from tankflex.service.views.record_views import kinds_view

            rows = []
            for kind, view in getattr(kinds_view(), sort).items():
                keys = [key for key in view.form["properties"] if key not in _COMMON]
                words = [f"--{key.replace('_', '-')}" for key in keys] if sort == "events" else keys
                rows.append((kind, view.form["description"] + (f" Takes {', '.join(words)}." if words else "")))
            with formatter.section("Kinds"):
                formatter.write_dl(rows)

    return Command


def parse_key(kind: str, text: str) -> tuple[str, object]:
    """A value is text where the form wants text, and else JSON. A list may also be written with commas."""
    from tankflex.service.views.record_views import kinds_view

    key, equals, value = text.partition("=")
    if not equals:
        raise typer.BadParameter(f"{text!r} must be KEY=VALUE, such as limit_w=6000.")
    form = view.form if (view := kinds_view().programs.get(kind)) else {}
    field = form.get("properties", {}).get(key, {})
    field = field.get("anyOf", [field])[0]
    try:
        return key, value if field.get("type") == "string" else json.loads(value)
    except ValueError:
        if field.get("type") != "array":
            return key, value
    if "$ref" not in field["items"]:
        return key, value.lower().split(",")
    # Daily windows, each as FROM-TO=VALUE
    names = "from", "to", *form["$defs"][field["items"]["$ref"].rpartition("/")[2]].get("required", ())
    return key, [dict(zip(names, each.replace("-", "=", 1).split("=", 2), strict=False)) for each in value.split(",")]


def key_text(key: str, value: Any) -> str:
    """The reverse of `parse_key`."""
    if isinstance(value, list) and all(isinstance(each, str) for each in value):
        value = ",".join(value)
    elif isinstance(value, list) and all(isinstance(each, dict) and [*each][:-1] == ["from", "to"] for each in value):
        value = ",".join("{}-{}={}".format(*each.values()) for each in value)
    return f"{key}={value if isinstance(value, str) else json.dumps(value).removesuffix('.0')}"
