"""Lists what other programs can rely on, one name a line. To record a release: python surface.py > surface.txt"""

import dataclasses
import inspect
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import typer

import tankflex
import tankflex.plan
from tankflex.service.api.app import create_app
from tankflex.service.config.settings import Settings
from tankflex_cli.main import app
from tankflex_protocol import topics


def _call(name: str, function: Any) -> Iterator[str]:
    yield name
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        yield f"{name} {each.name}" + ("" if each.kind is each.KEYWORD_ONLY else f" at {place}")
        if each.default is not each.empty:
            yield f"{name} {each.name} is optional"


def _library() -> Iterator[str]:
    for module in tankflex, tankflex.plan:
        for name in module.__all__:
            found, path = getattr(module, name), f"python {module.__name__}.{name}"
            fields = [each.name for each in dataclasses.fields(found)] if dataclasses.is_dataclass(found) else []
            is_result = fields and name != "Heater"  # only the library makes these, so their order is free
            yield from [path] if is_result else _call(path, found)
            for member in {*fields, *(vars(found) if inspect.isclass(found) else ())}:
                if not member.startswith("_"):
                    value = getattr(found, member, None)
                    yield from _call(f"{path}.{member}", value) if inspect.isroutine(value) else [f"{path}.{member}"]


def _commands(command: Any, path: str) -> Iterator[str]:
    yield path
    for parameter in command.params:
        yield from (f"{path} {flag}" for flag in parameter.opts if flag.startswith("-"))
    for name, inner in getattr(command, "commands", {}).items():
        yield from _commands(inner, f"{path} {name}")


def _keys(schema: dict[str, Any], root: dict[str, Any], path: str) -> Iterator[str]:
    if "$ref" in schema:
        found = root
        for step in schema["$ref"].split("/")[1:]:
            found = found[step]
        schema = found
    for inner in [*schema.get("anyOf", ()), *schema.get("oneOf", ()), *filter(None, [schema.get("items")])]:
        yield from _keys(inner, root, path)
    yield from (f"{path}={value}" for value in schema.get("enum", [schema["const"]] if "const" in schema else []))
    for name, inner in schema.get("properties", {}).items():
        yield f"{path}.{name}"
        yield from _keys(inner, root, f"{path}.{name}")


def _routes() -> Iterator[str]:
    document = create_app(SimpleNamespace(settings=Settings(version=1, fleet="f"), is_worker=False)).openapi()
    for path, methods in document["paths"].items():
        for method, route in methods.items():
            yield (name := f"http {method.upper()} {path}")
            yield from (f"{name} ?{each['name']}" for each in route.get("parameters", ()) if each["in"] == "query")
            bodies = {code: body for code, body in route["responses"].items() if code.startswith("2")}
            for label, body in (bodies | {"body": route.get("requestBody", {})}).items():
                for content in body.get("content", {}).values():
                    yield from _keys(content.get("schema", {}), document, f"{name} {label}")


def surface() -> set[str]:
    settings, leaves = Settings.model_json_schema(), (*topics.FROM_DEVICE, *topics.TO_DEVICE)
    return {
        *_library(),
        *_commands(typer.main.get_command(app), "tankflex"),
        *_routes(),
        *_keys(settings, settings, "tankflex.toml "),
        *(f"mqtt {topics.device_prefix('fleet', 7, 'id')}{leaf}" for leaf in leaves),
    }


if __name__ == "__main__":
    print("\n".join(sorted(surface())))
