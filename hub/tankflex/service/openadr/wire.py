"""One request to the server, or VTN, and its answer.

OpenLEADR writes, signs and validates the messages. Its parser is not used, because it turns an id such as 007 into a
number. Nor is its client, which misses an event that is withdrawn, and does not register again after a failed start.
"""

import asyncio
import logging
import uuid
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, fromstring
from xml.sax.saxutils import escape

import httpx
from openleadr.messaging import create_message, validate_xml_schema, validate_xml_signature
from openleadr.utils import parse_duration

from tankflex.service.config.settings import OpenAdrSettings, in_folder
from tankflex.service.transport.client_tls import client_context

log = logging.getLogger(__name__)

ANSWER_WITHIN_S = 30
MAX_ANSWER_BYTES = 5_000_000


class VtnError(Exception):
    """The server cannot be reached, refuses us, or makes no sense."""


class RefusedError(VtnError):
    """It works and refuses us, so it may have forgotten our registration."""


class ErrorCodeError(RefusedError):
    """It answers in OpenADR, with an error code."""


def every(element: Element, path: str) -> list[Element]:
    """Find the elements at a path, which leaves out namespaces."""
    return element.findall("/".join(f"{{*}}{step}" for step in path.split("/")))


def text(element: Element, path: str) -> str:
    return next(((each.text or "").strip() for each in every(element, path)), "")


def seconds(element: Element, path: str) -> float:
    return float(parse_duration(text(element, path) or "PT0S").total_seconds())


def unix_s(element: Element, path: str) -> float:
    at = datetime.fromisoformat(text(element, path))
    return (at if at.tzinfo else at.replace(tzinfo=UTC)).timestamp()


def name_of(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def ok(message: Element) -> dict[str, Any]:
    """The response that acknowledges a message."""
    request_id = text(message, "requestID") or text(message, "eiResponse/requestID")
    return {"response_code": 200, "response_description": "OK", "request_id": request_id}


class Wire:
    def __init__(self, folder: Path, settings: OpenAdrSettings) -> None:
        self.ven_id = settings.ven_id
        self._url = settings.url.rstrip("/")
        self._tls = client_context(folder, "openadr", settings.ca_file, settings.cert_file, settings.key_file)
        # OpenADR 2.0b names this suite for RSA certificates. It lacks forward secrecy, so it comes last.
        self._tls.set_ciphers(":".join([*(each["name"] for each in self._tls.get_ciphers()), "AES128-SHA256"]))
        self._vtn_fingerprint = settings.vtn_fingerprint
        files = {"cert": settings.cert_file, "key": settings.key_file}
        self._signer = {
            key: in_folder(folder, name).read_bytes() for key, name in files.items() if name and settings.sign
        }

    async def __aenter__(self) -> None:
        headers = {"Content-Type": "application/xml"}
        self._http = httpx.AsyncClient(verify=self._tls, headers=headers, timeout=None, trust_env=False)

    async def __aexit__(self, *_: object) -> None:
        await self._http.aclose()

    async def ask(self, service: str, kind: str, **fields: Any) -> Element:
        fields = _escaped({"ven_id": self.ven_id, "request_id": str(uuid.uuid4())} | fields)
        body = await self._post(service, create_message(kind, **self._signer, **fields))
        if not body.strip():
            return Element("oadrResponse")
        try:
            document = validate_xml_schema(body)
            [answer] = every(fromstring(body), "oadrSignedObject/*")
        except (SyntaxError, ValueError) as error:  # both parsers' errors are SyntaxErrors
            raise VtnError(f"its answer to {kind} is not OpenADR 2.0b ({str(error)[:200]!r})") from None
        if self._vtn_fingerprint:
            self._check_signature(document, kind)
        code, why = (text(answer, f"eiResponse/{name}") for name in ("responseCode", "responseDescription"))
        if code not in ("", "200"):
            raise ErrorCodeError(f"it answers {kind} with error {code}, {why[:200]!r}")
        return answer

    async def acknowledge(self, service: str, kind: str, **fields: Any) -> None:
        """Send an answer, and ignore an error code: the event may have gone, or the server may not expect it."""
        try:
            await self.ask(service, kind, **fields)
        except ErrorCodeError as error:
            log.info("The OpenADR server did not take an acknowledgement: %s.", error)

    def _check_signature(self, document: Any, kind: str) -> None:
        try:
            if document.find("{*}Signature") is None:
                raise ValueError("it has no signature")
            # A signature finds its object by id, so it would also pass for a copy that is tucked away elsewhere.
            if len(document.findall(".//{*}oadrSignedObject")) != 1:
                raise ValueError("it holds more than one message")
            validate_xml_signature(document, self._vtn_fingerprint)
        except Exception as error:  # three libraries raise here, each its own kinds
            why = str(error)[:200]
            raise VtnError(f"its answer to {kind} is not signed as vtn_fingerprint asks ({why!r})") from None

    async def _post(self, service: str, message: str) -> bytes:
        body = bytearray()
        try:
            async with (
                asyncio.timeout(ANSWER_WITHIN_S),
                self._http.stream("POST", f"{self._url}/{service}", content=message) as answer,
            ):
                if not answer.is_success:
                    refused = answer.is_client_error and answer.status_code not in (408, 429)
                    raise (RefusedError if refused else VtnError)(
                        f"{service} answers with HTTP status {answer.status_code}"
                    )
                async for chunk in answer.aiter_bytes():
                    body += chunk
                    if len(body) > MAX_ANSWER_BYTES:
                        raise VtnError(f"its answer is over {MAX_ANSWER_BYTES // 1_000_000} MB")
        except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
            raise VtnError(f"it cannot be reached ({str(error) or 'no answer'})") from None
        return bytes(body)


def _escaped(value: Any) -> Any:
    """Escape all text, as OpenLEADR's templates put it into the XML as it is."""
    if isinstance(value, dict):
        return {key: _escaped(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_escaped(each) for each in value]
    return escape(value) if isinstance(value, str) else value
