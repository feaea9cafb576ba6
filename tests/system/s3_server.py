"""`python s3_server.py IP FILE` serves the S3 bucket `lab`, and is down while FILE exists.

It speaks HTTPS, with a certificate that it writes to `tls.crt`. Like Ceph with keys for one prefix,
it answers 403 when it is asked about an object that is missing.
"""

import ipaddress
import sys
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from threading import Thread

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server
from werkzeug.test import Client


def write_certificate(ip):
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=lab")
    days = (datetime.now(UTC) + timedelta(days=count) for count in (-1, 1))
    names = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(ip))])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, *days)
    signed = builder.add_extension(names, critical=False).sign(key, hashes.SHA256())
    Path("tls.crt").write_bytes(signed.public_bytes(Encoding.PEM))
    Path("tls.key").write_bytes(
        key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    )


def secretive(environ, start_response):
    def start(status, *rest):
        hidden = status.startswith("404") and environ["REQUEST_METHOD"] == "HEAD"
        return start_response("403 Forbidden" if hidden else status, *rest)

    return moto(environ, start)


ip, down = sys.argv[1], Path(sys.argv[2])
write_certificate(ip)
moto = DomainDispatcherApplication(create_backend_app)
assert Client(moto).put("/lab", base_url=f"https://{ip}:9000").status_code == 200
while True:
    # The objects belong to the process, and outlast each server.
    server = make_server(ip, 9000, secretive, threaded=True, ssl_context=("tls.crt", "tls.key"))
    Thread(target=server.serve_forever, daemon=True).start()
    print("up", flush=True)
    while not down.exists():
        time.sleep(0.05)
    server.shutdown()
    server.server_close()
    while down.exists():
        time.sleep(0.05)
