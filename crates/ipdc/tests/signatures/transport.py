"""The least of pcap, FLUTE, RTP and MIME that the tests need: IPv4, no FEC and no loss."""

import email
import gzip
import struct
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from ipaddress import IPv4Address
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from signatures import Part

GENERIC = "application/vnd.dvb.notif-generic+xml"
CONTAINER = "application/vnd.dvb.notif-container+xml"
INDEX = "application/vnd.dvb.notif-aggregate-root+xml"
INIT_CONTAINER = "application/vnd.dvb.notif-init+xml"
BRIEF_FILE = "application/x.ipdc-brief"

PCAP_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 0x40000, 1)
EXT_AUTH, EXT_FTI, EXT_FDT = 1, 64, 192
RTCP_REPORT, RTCP_APP = 200, 204
NTP_1970 = 2_208_988_800
SYMBOL, BLOCK = 1400, 256
SOURCE = IPv4Address("127.0.0.1")

Address = tuple[str, int]


@dataclass(frozen=True)
class Datagram:
    time: int
    to: Address
    data: bytes


def read_pcap(data: bytes) -> Iterator[Datagram]:
    assert data[:4] == PCAP_HEADER[:4] and data[20:24] == PCAP_HEADER[20:], "not Ethernet in microseconds"
    offset = len(PCAP_HEADER)
    while offset < len(data):
        seconds, micros, size = struct.unpack_from("<III", data, offset)
        ip = data[offset + 30 : offset + 16 + size]
        udp = ip[(ip[0] & 15) * 4 :]
        to = str(IPv4Address(ip[16:20])), int.from_bytes(udp[2:4])
        yield Datagram(seconds * 1000 + micros // 1000, to, udp[8 : int.from_bytes(udp[4:6])])
        offset += 16 + size


def write_pcap(datagrams: Sequence[Datagram]) -> bytes:
    records = [PCAP_HEADER]
    for datagram in datagrams:
        group, port = IPv4Address(datagram.to[0]), datagram.to[1]
        udp = struct.pack(">4H", port, port, 8 + len(datagram.data), 0) + datagram.data
        ip = struct.pack(">BxH4xBB2x", 0x45, 20 + len(udp), 1, 17) + SOURCE.packed + group.packed
        checksum = -sum(struct.unpack(">10H", ip)) % 0xFFFF
        ethernet = b"\x01\x00\x5e" + (int(group) % 2**23).to_bytes(3) + bytes(6) + b"\x08\x00"
        frame = ethernet + ip[:10] + checksum.to_bytes(2) + ip[12:] + udp
        records.append(struct.pack("<4I", datagram.time // 1000, datagram.time % 1000 * 1000, len(frame), len(frame)) + frame)
    return b"".join(records)


def read_container(data: bytes) -> list[Part]:
    boundary = email.message_from_bytes(data.partition(b"\r\n\r\n")[0]).get_boundary()
    parts = []
    for piece in data.split(f"\r\n--{boundary}".encode())[1:-1]:
        head, _, content = piece.partition(b"\r\n\r\n")
        headers = email.message_from_bytes(head.lstrip())
        parts.append(Part(headers["Content-Type"], content, headers.get("Content-ID", "").strip("<>"), headers["Content-Location"]))
    return parts


def read_messages(item: Part) -> list[list[Part]]:
    """The parts of each message in a file or an RTP payload, its generic part first."""
    parts = [item] if item.media_type == GENERIC else read_container(item.content)
    if parts[0].media_type != INDEX:
        return [parts]
    messages: dict[tuple[str, str], list[Part]] = defaultdict(list)
    for entry in ElementTree.fromstring(parts[0].content).findall("{*}MessagePart"):
        messages[entry.attrib["NotificationType"], entry.attrib["MessageID"]].append(parts[int(entry.attrib["Content-Position"])])
    return list(messages.values())


def write_container(generic: bytes, parts: Sequence[Part]) -> bytes:
    data = f'Content-Type: multipart/related; boundary="cut"; type="{GENERIC}"\r\n'.encode()
    for part in [Part(GENERIC, generic), *parts]:
        headers = {"Type": part.media_type, "ID": part.content_id and f"<{part.content_id}>", "Location": part.location}
        head = "".join(f"Content-{name}: {value}\r\n" for name, value in headers.items() if value)
        data += f"\r\n--cut\r\n{head}\r\n".encode() + part.content
    return data + b"\r\n--cut--\r\n"


@dataclass(frozen=True)
class File:
    """A FLUTE file, with the comment that ends its FDT entry."""

    to: Address
    part: Part
    comment: str


@dataclass
class Capture:
    files: list[File] = field(default_factory=list)
    rtp: list[Part] = field(default_factory=list)
    times: list[Datagram] = field(default_factory=list)


def read_capture(data: bytes) -> Capture:
    capture = Capture()
    datagrams = list(read_pcap(data))
    read_flute([datagram for datagram in datagrams if datagram.data[0] >> 4 == 1], capture)
    read_rtp([datagram for datagram in datagrams if datagram.data[0] >> 6 == 2], capture)
    return capture


def signed_time(datagram: Datagram, content: bytes) -> Datagram:
    end = 2 + int.from_bytes(content[:2])
    assert len(content) - end < 4 and not any(content[end:]), "not padded with zeros"
    return Datagram(datagram.time, datagram.to, content[2:end])


def read_extensions(data: bytes) -> dict[int, bytes]:
    extensions = {}
    while data:
        start, end = (1, 4) if data[0] >= 128 else (2, data[1] * 4)
        extensions[data[0]], data = data[start:end], data[end:]
    return extensions


def read_flute(datagrams: Sequence[Datagram], capture: Capture) -> None:
    # By address, TOI and FDT instance; then by block and symbol number.
    symbols: dict[tuple[Address, int, bytes], dict[bytes, bytes]] = defaultdict(dict)
    for datagram in datagrams:
        header, payload = datagram.data[: datagram.data[2] * 4], datagram.data[datagram.data[2] * 4 :]
        assert header[:2] == b"\x10\x10" and header[3] == 0, "not 16-bit identifiers without FEC"
        toi, extensions = int.from_bytes(header[10:12]), read_extensions(header[12:])
        if payload:
            symbols[datagram.to, toi, extensions.get(EXT_FDT, b"")][payload[:4]] = payload[4:]
        elif toi == 0 and EXT_AUTH in extensions:
            capture.times.append(signed_time(datagram, extensions[EXT_AUTH]))
    objects = {key: b"".join(pieces[number] for number in sorted(pieces)) for key, pieces in symbols.items()}
    for to, fdt in [(to, content) for (to, toi, _), content in objects.items() if toi == 0]:
        parser = ElementTree.XMLParser(target=ElementTree.TreeBuilder(insert_comments=True))
        for entry in ElementTree.fromstring(fdt, parser):
            content = objects.get((to, int(entry.attrib["TOI"]), b""), b"")
            if len(content) != int(entry.attrib["Transfer-Length"]):
                continue
            if entry.get("Content-Encoding") == "gzip":
                content = gzip.decompress(content)
            comment = "".join(last.text or "" for last in entry[-1:] if not isinstance(last.tag, str))
            file = File(to, Part(entry.attrib["Content-Type"], content, location=entry.attrib["Content-Location"]), comment)
            if file not in capture.files:
                capture.files.append(file)


def read_rtp(datagrams: Sequence[Datagram], capture: Capture) -> None:
    content = b""
    for datagram in datagrams:
        data = datagram.data
        if data[1] == RTCP_REPORT:
            while data:
                size = 4 + int.from_bytes(data[2:4]) * 4
                if data[:2] == bytes([0x80, RTCP_APP]) and data[8:12] == b"ipdc":
                    capture.times.append(signed_time(datagram, data[12:size]))
                data = data[size:]
            continue
        # TS 102 832, 6.2.2.2: the fields NPF, C and T, and then the header's length.
        bits = int.from_bytes(data[17:19])
        form, compressed, fragment = bits >> 7 & 31, bits & 16, bits & 15
        content = (content if fragment in (2, 3) else b"") + data[12 + data[19] * 4 :]
        if fragment in (0, 3):
            media_type = {2: GENERIC, 6: INIT_CONTAINER}.get(form, CONTAINER)
            part = Part(media_type, gzip.decompress(content) if compressed else content)
            if part not in capture.rtp:
                capture.rtp.append(part)


class Session:
    """A FLUTE session that adds its packets to a list, each file under an FDT instance of its own."""

    def __init__(self, air: list[Datagram], to: Address, tsi: int) -> None:
        self.air, self.to, self.tsi, self.count = air, to, tsi, 0

    def packet(self, time: int, toi: int, extensions: bytes, payload: bytes) -> None:
        header = struct.pack(">HBx4xHH", 0x1010, 3 + len(extensions) // 4, self.tsi, toi)
        self.air.append(Datagram(time, self.to, header + extensions + payload))

    def object(self, time: int, toi: int, extensions: bytes, content: bytes) -> None:
        extensions += bytes([EXT_FTI, 4]) + len(content).to_bytes(6) + struct.pack(">2xHI", SYMBOL, BLOCK)
        for number, start in enumerate(range(0, len(content), SYMBOL)):
            self.packet(time, toi, extensions, number.to_bytes(4) + content[start : start + SYMBOL])

    def file(self, time: int, part: Part, description: Element | None = None, comment: str = "") -> None:
        self.count += 1
        content = gzip.compress(part.content, mtime=0)
        attributes = {
            "TOI": str(self.count),
            "Content-Location": part.location or f"file-{self.count}",
            "Content-Type": part.media_type,
            "Content-Encoding": "gzip",
            "Content-Length": str(len(part.content)),
            "Transfer-Length": str(len(content)),
        }
        fdt = Element("FDT-Instance", xmlns="urn:dvb:ipdc:cdp:flute:fdt:2005", Expires=str(NTP_1970 + time // 1000 + 300))
        entry = ElementTree.SubElement(fdt, "File", attributes)
        if description is not None:
            entry.append(description)
        if comment:
            entry.append(ElementTree.Comment(comment))
        self.object(time, 0, bytes([EXT_FDT]) + (1 << 20 | self.count).to_bytes(3), ElementTree.tostring(fdt))
        self.object(time, self.count, b"", content)

    def message(self, time: int, generic: bytes, parts: Sequence[Part] = ()) -> None:
        root = ElementTree.fromstring(generic)
        names = {name: root.attrib[name] for name in ("MessageID", "Version", "NotificationType")}
        description = Element("NotificationMessageDescription", names, xmlns="urn:dvb:ipdc:notif:FDText:2008")
        self.file(time, Part(CONTAINER, write_container(generic, parts)) if parts else Part(GENERIC, generic), description)

    def time(self, time: int, signature: bytes) -> None:
        content = len(signature).to_bytes(2) + signature + bytes(-len(signature) % 4)
        self.packet(time, 0, bytes([EXT_AUTH, (2 + len(content)) // 4]) + content, b"")


def access_descriptor(to: Address, tsi: int) -> Part:
    """TS 102 832, 7.1.1.2: a default channel of the platform, on FLUTE."""
    entry = b"\x7f" + SOURCE.packed + IPv4Address(to[0]).packed + struct.pack(">HH", to[1], tsi)
    content = bytes([1, 0, 1, 1, 1 + len(entry)]) + entry
    return Part("application/vnd.dvb.ipdcdftnotifaccess", content, location="DefaultNotificationAccessDescriptor")
