"""This module makes TLS contexts, and raises a plain InputError if their files cannot be used."""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from strainwatch.monitor.common.errors import InputError


def client_context(
    ca_file: Path | None, cert_file: Path | None, key_file: Path | None
) -> ssl.SSLContext:
    """Returns a context that verifies the server, and presents `cert_file` if there is one."""
    with _plain_errors():
        context = ssl.create_default_context(cafile=ca_file)
        # From Python 3.13 on, this flag refuses a CA that is made as Mosquitto's manual says.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if cert_file:
            _load(context, cert_file, key_file)
    return context


def pinned_context(cert_file: Path) -> ssl.SSLContext:
    """Returns a client's context that trusts only this certificate, under any host name.

    It is for Strainwatch's own servers, which are reached on loopback and not by the name in their
    certificate.
    """
    with _plain_errors():
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(cert_file)
    context.check_hostname = False
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    return context


def server_context(cert_file: Path, key_file: Path | None) -> ssl.SSLContext:
    with _plain_errors():
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        _load(context, cert_file, key_file)
    return context


def _load(context: ssl.SSLContext, cert_file: Path, key_file: Path | None) -> None:
    # With a password given, OpenSSL refuses an encrypted key instead of prompting.
    context.load_cert_chain(cert_file, key_file, password="")


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot load the TLS files ({error.strerror}); each should be PEM, and a key "
            "should fit its certificate and have no passphrase"
        ) from None
