"""The TLS keys of one run."""

import datetime
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from distributed import Security

from catalog import disk

#: The certificate is valid at any date, and no scheduler trusts it after its run. Dask's own is
#: valid only from the second in which it is made, so a node whose clock is behind refuses it.
VALID_FROM = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
VALID_UNTIL = datetime.datetime(9999, 12, 31, 23, 59, 59, tzinfo=datetime.UTC)  # RFC 5280's "never"


def new_keys() -> Security:
    """One self-signed certificate, for the scheduler, the client and the workers."""
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "kpzsolve")])
    certificate = (
        x509.CertificateBuilder()
        .subject_name(name)
        .issuer_name(name)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(VALID_FROM)
        .not_valid_after(VALID_UNTIL)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    public = certificate.public_bytes(pem).decode()
    private = key.private_bytes(
        pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    ).decode()
    roles = ("scheduler", "client", "worker")
    return Security(
        require_encryption=True,
        tls_ca_file=public,
        **{f"tls_{role}_cert": public for role in roles},
        **{f"tls_{role}_key": private for role in roles},
    )


@contextmanager
def shared(security: Security, folder: Path) -> Iterator[None]:
    """The workers' keys, in files that only the user can read."""
    disk.remove(folder)
    try:
        folder.mkdir(mode=0o700)
        for name in ("cert", "key"):
            (folder / f"{name}.pem").touch(mode=0o600)
            (folder / f"{name}.pem").write_text(security.get_tls_config_for_role("worker")[name])
        yield
    finally:
        disk.remove(folder)
