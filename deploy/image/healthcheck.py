"""This script exits with 0 if a configuration's service is healthy, and otherwise with 1.

Usage: healthcheck.py FILE
It imports nothing of Strainwatch, since that would cost a second of CPU time at each check.
"""

import os
import ssl
import sys
import tomllib
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from pathlib import Path


def health_status(config: Path) -> int:
    """Returns the HTTP status of /healthz, at the address that the configuration gives."""
    http = tomllib.loads(config.read_text(encoding="utf-8-sig")).get("http", {})
    host, _, port = os.path.expandvars(http.get("listen", "127.0.0.1:8080")).rpartition(":")
    host = {"0.0.0.0": "127.0.0.1", "[::]": "::1"}.get(host, host.strip("[]"))
    if "cert_file" in http:
        # The certificate is for the name that others use, and this request carries no secret.
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        tls.check_hostname, tls.verify_mode = False, ssl.CERT_NONE
        connection = HTTPSConnection(host, int(port), timeout=5, context=tls)
    else:
        connection = HTTPConnection(host, int(port), timeout=5)
    connection.request("GET", "/healthz")
    return connection.getresponse().status


if __name__ == "__main__":
    try:
        status = health_status(Path(sys.argv[1]))
    except (OSError, ValueError, HTTPException) as error:
        sys.exit(f"cannot ask /healthz: {error}")
    if status != 200:
        sys.exit(f"/healthz answers {status}")
