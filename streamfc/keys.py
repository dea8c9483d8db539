"""CURVE keys: a file holds one key, as 40 characters of Z85."""

import os
from pathlib import Path

import zmq
from zmq.utils import z85

from streamfc.errors import UserError


def is_key(text: str) -> bool:
    try:
        return len(text) == 40 and z85.encode(z85.decode(text.encode())).decode() == text
    except Exception:  # z85 raises KeyError, ValueError or struct.error, by the fault.
        return False


def read_key(path: Path | str) -> bytes:
    """Neither the content nor a key given in place of a path ever appears in the error."""
    shown = "the key file (a key was given in place of its path)" if is_key(str(path)) else path
    try:
        text = Path(path).read_bytes().strip().decode("latin-1")
    except (OSError, ValueError) as error:
        raise UserError(f"cannot read {shown}: {getattr(error, 'strerror', 'not a path')}") from None
    if not is_key(text):
        raise UserError(f"{shown} does not hold a key; streamfc keygen makes one")
    return text.encode()


def public_key(key_or_path: Path | str) -> bytes:
    return str(key_or_path).encode() if is_key(str(key_or_path)) else read_key(key_or_path)


def write_pair(stem: Path) -> str:
    """Write STEM.key, which only its owner can read, and STEM.pub; return the public key."""
    public, secret = zmq.curve_keypair()
    files = {Path(f"{stem}.key"): (secret, 0o600), Path(f"{stem}.pub"): (public, 0o644)}
    if existing := [path for path in files if path.exists()]:
        raise UserError(f"{existing[0]} exists; keygen never overwrites a key")
    for path, (key, mode) in files.items():
        try:
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
                file.write(key + b"\n")
        except OSError as error:
            raise UserError(f"cannot write {path}: {error.strerror}") from None
    return public.decode()
