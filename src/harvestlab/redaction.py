"""Keeps secrets out of everything that is shown or stored.

A secret is a text whose name ends in key, token, secret or password, or a URL with credentials.
In a record it becomes a mask. In a command line it becomes Hydra's mark for a value to be given.
"""

import functools
import hashlib
import os
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

TO_BE_GIVEN = "???"
SECRET_NAME = "(?:key|token|secret|password)"
DISTINCT = 8  # characters; a shorter secret may stand inside another text by chance

_PLAIN = (int, float, bool, type(None))  # most settings, which hold no text
_USER = re.compile(r"(?<=://)\S*@")
_QUERY = re.compile(r"(?i)([?&;][\w-]*(?:password|passwd|pwd|token|secret|key|sig)[\w-]*=)[^&;\s]+")
_NAME = re.compile(rf"(?is).*{SECRET_NAME}")
_MASK = re.compile(r"\*\*\*[0-9a-f]{8}")
_NO_TEXT = r"null|true|false|[-+]?(0|[1-9]\d*)(\.\d*)?(e[-+]?\d+)?|\$\{(oc\.env:)?[\w.]+\}"
_QUOTED = r"""'(?:\\.|[^'])*'|"(?:\\.|[^"])*"|\[[^\]]*\]|\$\{[^}]*\}"""
_IN_A_DICT = re.compile(rf"(?i)([{{,]\s*[\w-]*{SECRET_NAME}\s*:\s*)({_QUOTED}|(?:\\.|[^,{{}}])+)")


def redact(text: str) -> str:
    """The text without the credentials of its URLs."""
    return _QUERY.sub(r"\1***", _USER.sub("***@", text))


@functools.lru_cache(maxsize=4096)
def is_secret_name(name: str) -> bool:
    return bool(_NAME.fullmatch(name))


def is_mask(value: Any) -> bool:
    return isinstance(value, str) and bool(_MASK.fullmatch(value))


class Mask(str):
    """It is written as the mask. Only the process that made it still knows the `secret`."""

    secret: str


@functools.lru_cache(maxsize=1024)
def mask(secret: str) -> Mask:
    """Masks tell secrets apart. The hash is a slow one, against the guessing of passwords."""
    hashed = hashlib.pbkdf2_hmac("sha256", os.fsencode(secret), b"harvestlab", 100_000)
    made = Mask(f"***{hashed.hex()[:8]}")
    made.secret = secret
    return made


def named_texts(setting: Any, name: str = "") -> Iterator[tuple[str, str]]:
    """Each text in a nested setting, with the dotted name that it stands under."""
    if isinstance(setting, Mapping):
        for key, part in setting.items():
            if type(part) not in _PLAIN:
                yield from named_texts(part, f"{name}.{key}" if name else str(key))
    elif isinstance(setting, list | tuple):
        for part in setting:
            yield from named_texts(part, name)
    elif isinstance(setting, str) and setting:
        yield name, setting


def secrets_in(settings: Any) -> set[str]:
    texts = ((name, getattr(text, "secret", text)) for name, text in named_texts(settings))
    return {text for name, text in texts if is_secret_name(name) and not is_mask(text)}


def secret_variables() -> set[str]:
    """A setting or a message may repeat one of these."""
    named = {name: os.environ[name] for name in filter(is_secret_name, os.environ)}
    return {text for text in secrets_in(named) if len(text) >= DISTINCT}


def _holds(text: str, secrets: Collection[str]) -> bool:
    is_inside = any(len(secret) >= DISTINCT and secret in text for secret in secrets)
    return is_inside or redact(text) != text


def masked(settings: Any) -> Any:
    """A copy with a mask for each secret, and for each text that holds one."""
    secrets = secrets_in(settings)
    variables = functools.cache(secret_variables)  # only a long text can hold one

    def copy(setting: Any, name: str) -> Any:
        if type(setting) in _PLAIN:
            return setting
        if isinstance(setting, Mapping):
            return {key: copy(part, str(key)) for key, part in setting.items()}
        if type(setting) in (list, tuple):
            return type(setting)(copy(part, name) for part in setting)
        if not isinstance(setting, str) or not setting or is_mask(setting):
            return setting
        known = secrets | variables() if len(setting) >= DISTINCT else secrets
        return mask(setting) if is_secret_name(name) or _holds(setting, known) else setting

    return copy(settings, "")


def without_secrets(message: str, secrets: Collection[str]) -> str:
    """A message from a user's code, which may quote its settings or its variables."""
    for secret in sorted({*secrets, *secret_variables()}, key=len, reverse=True):
        alone = "{}" if len(secret) >= DISTINCT else r"(?<![^\W_]){}(?![^\W_])"
        message = re.sub(alone.format(re.escape(secret)), "***", message)
    return redact(message)


def is_text(written: str) -> bool:
    """Whether a value, as it is written, is a text of its own: no number, and no reference."""
    return bool(written) and not re.fullmatch(_NO_TEXT, written.strip(), re.IGNORECASE)


def masked_word(word: str, secrets: Collection[str] = ()) -> str:
    """An argument of a command line. `secrets` are those that its settings are known to have."""
    name, equals, value = word.partition("=")
    is_setting = equals and "." in name
    if not is_setting or name.startswith(("figure.", "tracking.", "tune.", "ray.", "-")):
        return redact(word)  # it is no setting of a job

    def masked_part(found: re.Match[str]) -> str:
        return found[1] + TO_BE_GIVEN if is_text(found[2]) else found[0]

    value = _IN_A_DICT.sub(masked_part, value)
    is_secret = is_secret_name(name) and is_text(value) and not value.startswith("{")
    return f"{name}={TO_BE_GIVEN if is_secret or _holds(value, secrets) else value}"
