"""TLS for the connections that integrations make."""

import ssl
from pathlib import Path

from tankflex.errors import UserError
from tankflex.service.config.settings import in_folder


def client_context(
    folder: Path, section: str, ca_file: str | None, cert_file: str | None = None, key_file: str | None = None
) -> ssl.SSLContext:
    """Trusts `ca_file`, or else the system's authorities."""
    keys = "ca_file"
    try:
        context = ssl.create_default_context(cafile=ca_file and in_folder(folder, ca_file))
        if cert_file and key_file:
            keys = "cert_file and key_file"
            context.load_cert_chain(in_folder(folder, cert_file), in_folder(folder, key_file), password="")
    except OSError as error:
        raise UserError(
            f"{section}.{keys} cannot be used ({error.strerror}). Give PEM files with no password."
        ) from None
    return context
