"""A signer and a verifier of docs/signatures.md, written from the documentation alone.

The verifier keeps no clock and no versions: its caller says what the present is.
"""

import base64
import hashlib
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from urllib.parse import unquote
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

MESSAGE = "ipdc message 1"
BRIEF = "ipdc brief 1"
INIT = "ipdc init 1"
SIGNALLING = "ipdc signalling 1"
TIME = "ipdc time 1"
CERTIFICATE = "ipdc certificate 1"

AT_ONCE, TIMED = 0x10, 0x11
EMERGENCY = 3
COMMENT = "x-ipdc-signature "


class Refused(Exception):
    """What was to be verified does not count."""


def require(condition: object, cause: str) -> None:
    if not condition:
        raise Refused(cause)


@dataclass(frozen=True)
class Part:
    """A MIME part, or a file that travels apart."""

    media_type: str
    content: bytes
    content_id: str | None = None
    location: str | None = None

    def is_at(self, uri: str) -> bool:
        return uri == self.location or (uri[:4].lower() == "cid:" and unquote(uri[4:]) == self.content_id)

    def digest(self) -> bytes:
        return hashlib.sha256(string(self.media_type.strip()) + self.content).digest()


def string(value: str | bytes) -> bytes:
    data = value.encode() if isinstance(value, str) else value
    return len(data).to_bytes(4) + data


def optional(value: bytes | None) -> bytes:
    return b"\0" if value is None else b"\1" + value


def optional_string(value: str | None) -> bytes:
    return optional(None if value is None else string(value))


def listed(items: Sequence[bytes], count_size: int = 4) -> bytes:
    return len(items).to_bytes(count_size) + b"".join(items)


def to_base64(data: bytes) -> str:
    return base64.b64encode(data).decode().rstrip("=")


def from_base64(text: str) -> bytes:
    require(re.fullmatch("[A-Za-z0-9+/]*", text) and len(text) % 4 != 1, "not base64")
    data = base64.b64decode(text + "=" * (-len(text) % 4))
    require(to_base64(data) == text, "unused bits are set")
    return data


def key_id(key: Ed25519PublicKey) -> bytes:
    return hashlib.sha256(key.public_bytes_raw()).digest()[:8]


def has_small_order(point: bytes) -> bool:
    prime = 2**255 - 19
    d = -121665 * pow(121666, -1, prime)
    y = int.from_bytes(point, "little") % 2**255
    # The factors vanish at the points of order 1 or 2, of order 4, and of order 8.
    return (y**2 - 1) * y * (d * y**4 + 2 * y**2 - 1) % prime == 0


def verify_strictly(key: Ed25519PublicKey, ed25519: bytes, data: bytes) -> None:
    # The library checks the range of S, but lets points of small order pass.
    require(not has_small_order(key.public_bytes_raw()) and not has_small_order(ed25519[:32]), "small order")
    try:
        key.verify(ed25519, data)
    except InvalidSignature:
        raise Refused("wrong signature") from None


class Reader:
    def __init__(self, data: bytes) -> None:
        self.rest = data

    def take(self, size: int) -> bytes:
        require(size <= len(self.rest), "cut off")
        taken, self.rest = self.rest[:size], self.rest[size:]
        return taken

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size))


@dataclass(frozen=True)
class Certificate:
    issuer: bytes
    key: Ed25519PublicKey
    first: int
    last: int
    types: Sequence[int] = ()
    withdrawn: Sequence[bytes] = ()

    def fields(self) -> bytes:
        period = self.first.to_bytes(6) + self.last.to_bytes(6)
        lists = listed([kind.to_bytes(2) for kind in self.types], 1) + listed(self.withdrawn, 1)
        return b"\x10" + self.issuer + self.key.public_bytes_raw() + period + lists

    def signed_by(self, root: Ed25519PrivateKey) -> bytes:
        return self.fields() + root.sign(string(CERTIFICATE) + self.fields())


def to_pem(certificate: bytes) -> str:
    lines = re.findall(".{1,64}", base64.b64encode(certificate).decode())
    return "\n".join(["-----BEGIN IPDC CERTIFICATE-----", *lines, "-----END IPDC CERTIFICATE-----", ""])


def from_pem(text: str) -> bytes:
    return base64.b64decode(text.partition("-----BEGIN IPDC CERTIFICATE-----")[2].partition("-----END")[0])


@dataclass(frozen=True)
class Header:
    """The 25 bytes that a signature begins with."""

    format: int
    key_id: bytes
    at: int
    void: int
    lead: int

    def signed_bytes(self, label: str, body: bytes) -> bytes:
        return string(label) + bytes(self) + body

    def __bytes__(self) -> bytes:
        return bytes([self.format]) + self.key_id + self.at.to_bytes(6) + self.void.to_bytes(6) + self.lead.to_bytes(4)


def elements(generic: Element, name: str) -> list[tuple[str, Element]]:
    """The children of this name that have text, each with that text."""
    return [(text, child) for child in generic.findall("{*}" + name) if (text := (child.text or "").strip())]


def stamp(generic: Element) -> list[int]:
    """The times issued, launch, start and loaded."""
    times = [int(word) for word in generic.get("x-ipdc-stamp", "").split()[:4]]
    require(times, "no stamp")
    return times + times[-1:] * (4 - len(times))


def filters(text: str) -> bytes:
    """The elements are signed as a set: in ascending order, and each once."""
    data = base64.b64decode(text)
    return b"".join(sorted({data[start : start + 3] for start in range(0, len(data), 3)}))


def area(text: str) -> str | None:
    """The box is signed as it is read: four numbers, or nothing."""
    try:
        south, west, north, east = map(int, text.split()[:4])
    except ValueError:
        return None
    return f"{south} {west} {north} {east}" if south <= north and west <= east else None


def references(generic: Element) -> list[tuple[str, Element]]:
    return elements(generic, "NotificationPayloadRef")[:1] + elements(generic, "MediaObjectRef")


def find(uri: str, parts: Sequence[Part]) -> Part | None:
    return next((part for part in parts if part.is_at(uri)), None)


def part_form(uri: str, reference: Element, parts: Sequence[Part]) -> bytes:
    inside, apart, container = find(uri, parts), reference.get("x-ipdc-digest"), reference.get("ContainerRef")
    follows = (inside is not None) + 2 * (apart is not None)
    digests = (inside.digest() if inside else b"") + from_base64(apart or "")
    return string(uri) + optional_string(container and container.strip()) + bytes([follows]) + digests


def message_body(generic: Element, parts: Sequence[Part]) -> bytes:
    def timer(*names: str) -> bytes:
        values = [value for timing in generic.findall("{*}TimingInformation") for name, value in timing.items() if name in names]
        return optional(int(values[0]).to_bytes(4) if values else None)

    def texts(name: str) -> list[str]:
        return [text for text, _ in elements(generic, name)]

    def forms(name: str) -> list[bytes]:
        return [part_form(uri, reference, parts) for uri, reference in elements(generic, name)]

    drill = generic.get("x-ipdc-drill")
    fields = [
        int(generic.attrib["NotificationType"]).to_bytes(2),
        int(generic.attrib["MessageID"]).to_bytes(2),
        bytes([int(generic.attrib["Version"]), int(drill or generic.get("Action", "0")), drill is not None]),
        *(time.to_bytes(8, signed=True) for time in stamp(generic)),
        timer("active_time"),
        timer("life_time", "remove_time"),  # The standard's text has one name, and its schema the other.
        string(filters(next(iter(texts("FilterElementList")), ""))),
        optional_string(area(generic.get("x-ipdc-area", ""))),
        optional(next(iter(forms("NotificationPayloadRef")), None)),
        listed(forms("MediaObjectRef")),
        *(listed([string(text) for text in texts(name)]) for name in ("ScheduleRef", "ServiceRef", "ESGRef")),
        optional_string(next(iter(texts("IPPlatformRef")), None)),
    ]
    return b"".join(fields)


def signalling_body(file: Part) -> bytes:
    return string(file.location or "") + string(file.media_type) + file.content


@dataclass(frozen=True)
class Signer:
    key: Ed25519PrivateKey
    at: int
    void: int
    certificate: bytes = b""
    lead: int = 0

    def sign(self, label: str, body: bytes, timed: bool = False) -> bytes:
        header = Header(TIMED if timed else AT_ONCE, key_id(self.key.public_key()), self.at, self.void, self.lead)
        return bytes(header) + self.key.sign(header.signed_bytes(label, body)) + self.certificate

    def message(self, xml: bytes, parts: Sequence[Part], label: str = MESSAGE, timed: bool = False) -> bytes:
        """The generic part with its signature. Its root must have no prefix."""
        signature = to_base64(self.sign(label, message_body(ElementTree.fromstring(xml), parts), timed))
        root = b"<NotificationDescription "
        return xml.replace(root, root + f'x-ipdc-signature="{signature}" '.encode(), 1)

    def init(self, xml: bytes) -> bytes:
        return xml + f"<!--{COMMENT}{to_base64(self.sign(INIT, xml))}-->".encode()

    def signalling(self, file: Part) -> str:
        """The text of the comment for the file's FDT entry."""
        return COMMENT + to_base64(self.sign(SIGNALLING, signalling_body(file)))

    def time(self) -> bytes:
        return self.sign(TIME, b"")


class Verifier:
    """Each method returns what it has verified, or raises `Refused`."""

    def __init__(self, trusted: Iterable[Ed25519PublicKey], present: int) -> None:
        self.trusted = {key_id(key): key for key in trusted}
        self.withdrawn: set[bytes] = set()
        self.present = present

    def certificate(self, data: bytes) -> Certificate:
        read = Reader(data)
        require(read.number(1) == 0x10, "unknown format")
        issuer, key = read.take(8), Ed25519PublicKey.from_public_bytes(read.take(32))
        first, last = read.number(6), read.number(6)
        types = [read.number(2) for _ in range(read.number(1))]
        withdrawn = [read.take(8) for _ in range(read.number(1))]
        require(len(types) <= 16 and len(withdrawn) <= 16 and len(read.rest) == 64, "malformed certificate")
        require(issuer in self.trusted, "unknown issuer")
        verify_strictly(self.trusted[issuer], read.rest, string(CERTIFICATE) + data[:-64])
        self.withdrawn.update(withdrawn)
        return Certificate(issuer, key, first, last, types, withdrawn)

    def verify(self, label: str, body: bytes, signature: bytes, kind: int = EMERGENCY) -> Header:
        read = Reader(signature)
        header = Header(read.number(1), read.take(8), read.number(6), read.number(6), read.number(4))
        ed25519, lead = read.take(64), header.lead * 1000
        require(header.format == AT_ONCE or (header.format == TIMED and label in (MESSAGE, BRIEF)), "unknown format")
        if read.rest:
            certificate = self.certificate(read.rest)
            key = certificate.key
            require(key_id(key) == header.key_id, "another key's certificate")
            require(header.key_id not in self.withdrawn, "withdrawn")
            require(not certificate.types or kind in certificate.types, "may not sign this")
            require(certificate.first <= header.at + lead, "not yet certified")
            require(max(header.at, self.present) <= certificate.last, "no longer certified")
        else:
            require(header.key_id in self.trusted, "unknown key")
            key = self.trusted[header.key_id]
        verify_strictly(key, ed25519, header.signed_bytes(label, body))
        require(header.void + lead >= self.present, "void")
        return header

    def message(self, xml: bytes, parts: Sequence[Part], label: str = MESSAGE) -> Header:
        try:
            generic = ElementTree.fromstring(xml)
            body, signature = message_body(generic, parts), generic.attrib["x-ipdc-signature"]
        except (ElementTree.ParseError, KeyError, ValueError, OverflowError) as error:
            raise Refused(f"malformed or unsigned: {error!r}") from None
        named = [find(uri, parts) for uri, _ in references(generic)]
        require(all(part in named for part in parts), "a part that is not signed")
        kind = EMERGENCY if label == BRIEF else int(generic.attrib["NotificationType"])
        return self.verify(label, body, from_base64(signature), kind)

    def init(self, data: bytes) -> Header:
        xml, found, rest = data.rpartition(f"<!--{COMMENT}".encode())
        signature, closed, after = rest.partition(b"-->")
        require(found and closed and not after.strip(), "unsigned")
        try:
            kind = int(ElementTree.fromstring(xml).attrib["NotificationType"])
        except (ElementTree.ParseError, KeyError, ValueError) as error:
            raise Refused(f"malformed: {error!r}") from None
        return self.verify(INIT, xml, from_base64(signature.decode("latin-1")), kind)

    def signalling(self, file: Part, comment: str) -> Header:
        require(comment.startswith(COMMENT), "unsigned")
        return self.verify(SIGNALLING, signalling_body(file), from_base64(comment.removeprefix(COMMENT)))

    def time(self, signature: bytes) -> Header:
        return self.verify(TIME, b"", signature)


def verify_apart(xml: bytes, file: Part) -> None:
    """Holds a file that has travelled apart against a generic part that is verified."""
    digests = [reference.get("x-ipdc-digest") for uri, reference in references(ElementTree.fromstring(xml)) if file.is_at(uri)]
    require(to_base64(file.digest()) in digests, "wrong digest")
