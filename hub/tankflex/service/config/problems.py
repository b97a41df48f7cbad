"""Says what is wrong with a request, a message or a command's values."""

from collections.abc import Sequence

from pydantic_core import ErrorDetails


def problems_text(problems: Sequence[ErrorDetails]) -> str:
    """pydantic's findings as sentences that name each field, and repeat no value."""
    sentences = []
    for problem in problems[:10]:
        steps = [step for step in problem["loc"] if step not in ("body", "query", "path")]
        place = ".".join(str(step)[:40] for step in steps)
        reason = problem["msg"][:300].removeprefix("Value error, ").replace("Input should", "it must").rstrip(".")
        if isinstance(problem.get("input"), bytes) and problem["loc"] == ("body",):
            sentences.append("The body must be JSON, sent with `Content-Type: application/json`.")
        elif problem["type"] == "json_invalid":
            sentences.append(f"The body is not JSON: {problem['ctx']['error'][:100].rstrip('.')}.")
        elif problem["type"] == "timezone_aware" or problem["type"].startswith("datetime_"):
            plus = " In a query, write + as %2B." if problem["loc"][:1] == ("query",) else ""
            sentences.append(f"{place} must be a time with an offset, such as 2027-01-05T16:00Z.{plus}")
        elif problem["type"] == "missing":
            sentences.append(f"{place or 'The body'} is missing.")
        elif problem["type"] == "extra_forbidden":
            sentences.append(f"{place} is not a key here.")
        elif problem["type"] == "union_tag_invalid":
            sentences.append(f"kind must be one of {problem['ctx']['expected_tags']}.")
        elif problem["type"] == "union_tag_not_found":
            sentences.append("kind is missing.")
        else:
            sentences.append(f"{place}: {reason}." if place else f"{reason[:1].upper()}{reason[1:]}.")
    return " ".join(sentences).encode(errors="replace").decode()
