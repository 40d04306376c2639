"""This is run as a script, so that the 9 MiB of the cryptography package leave with it.

It signs its standard input with the private key in the file that its argument names, and prints the signature.
"""

import sys
from pathlib import Path

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, padding, rsa
from cryptography.hazmat.primitives.serialization import load_pem_private_key


def main() -> None:
    key, statement = load_pem_private_key(Path(sys.argv[1]).read_bytes(), None), sys.stdin.buffer.read()
    if isinstance(key, ec.EllipticCurvePrivateKey):
        signature = key.sign(statement, ec.ECDSA(hashes.SHA256()))
    elif isinstance(key, rsa.RSAPrivateKey):
        signature = key.sign(statement, padding.PKCS1v15(), hashes.SHA256())
    elif isinstance(key, ed25519.Ed25519PrivateKey):
        signature = key.sign(statement)
    else:
        sys.exit("The key is not an EC, RSA or Ed25519 key.")
    sys.stdout.buffer.write(signature)


if __name__ == "__main__":
    main()
