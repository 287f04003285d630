"""Holds `ipdc` and the implementation in signatures.py against each other, and against the documented vector."""

import json
import os
import random
import re
import subprocess
import tempfile
import unittest
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

import signatures
import transport
from signatures import AT_ONCE, BRIEF, MESSAGE, TIMED, Certificate, Header, Part, Refused, Signer, Verifier, key_id
from transport import BRIEF_FILE, CONTAINER, GENERIC, INIT_CONTAINER, Capture, Datagram, Session

Json = dict[str, Any]
REPOSITORY = Path(__file__).resolve().parents[4]
EXAMPLES = REPOSITORY / "examples"
START = 1_790_000_000_000
SECOND, MINUTE, HOUR, DAY = 1000, 60_000, 3_600_000, 86_400_000
BOOTSTRAP, PDN, ESG = ("224.0.23.14", 9214), ("239.255.0.1", 4001), ("239.255.0.3", 4003)


def iso(time: int) -> str:
    return datetime.fromtimestamp(time / 1000, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def flipped(data: bytes, index: int = -1) -> bytes:
    changed = bytearray(data)
    changed[index] ^= 1
    return bytes(changed)


class Case(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def ipdc(self, *arguments: str | Path) -> str:
        command = [os.path.abspath(os.environ["IPDC"]), *arguments]
        environment = {**os.environ, "XDG_STATE_HOME": str(self.folder)}
        done = subprocess.run(command, cwd=self.folder, env=environment, capture_output=True, text=True, timeout=60, check=False)
        self.assertEqual(done.returncode, 0, done.stderr)
        return done.stdout

    def write(self, name: str, content: str | bytes) -> str:
        (self.folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return name


class Vector(unittest.TestCase):
    def setUp(self) -> None:
        section = (REPOSITORY / "docs/signatures.md").read_text("utf-8").partition("## Test vector")[2]
        blocks = dict(re.findall(r"```(\w+)\n(.*?)```", section, re.DOTALL))
        self.xml, self.listed = blocks["xml"].encode(), bytes.fromhex(re.sub("#.*", "", blocks["text"]))
        self.parts = [Part("text/plain", b"Flood", "1.7.3@ipdc")]
        # RFC 8032, 7.1, test 1.
        secret = bytes.fromhex("9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60")
        self.key = Ed25519PrivateKey.from_private_bytes(secret)

    def test_it_verifies_over_the_listed_bytes(self) -> None:
        header = Verifier([self.key.public_key()], START).message(self.xml, self.parts)
        self.assertEqual(header, Header(AT_ONCE, bytes.fromhex("21fe31dfa154a261"), START, START + HOUR, 0))
        body = signatures.message_body(ElementTree.fromstring(self.xml), self.parts)
        self.assertEqual(header.signed_bytes(MESSAGE, body).hex(), self.listed.hex())

    def test_signing_gives_the_same_signature(self) -> None:
        signed = Signer(self.key, START, START + HOUR).message(re.sub(b'x-ipdc-signature=".*"', b"", self.xml), self.parts)
        self.assertEqual(ElementTree.fromstring(signed).attrib, ElementTree.fromstring(self.xml).attrib)

    def test_it_counts_until_it_is_void(self) -> None:
        Verifier([self.key.public_key()], START + HOUR).message(self.xml, self.parts)
        with self.assertRaisesRegex(Refused, "void"):
            Verifier([self.key.public_key()], START + HOUR + 1).message(self.xml, self.parts)

    def test_a_key_of_small_order_is_refused(self) -> None:
        # With the neutral point as the key and as R, and an S of 0, the equation holds for every message.
        neutral = (1).to_bytes(32, "little")
        with self.assertRaisesRegex(Refused, "small order"):
            signatures.verify_strictly(Ed25519PublicKey.from_public_bytes(neutral), neutral + bytes(32), b"")


@dataclass(frozen=True)
class Message:
    xml: bytes
    parts: Sequence[Part]
    header: Header

    def get(self, attribute: str) -> str | None:
        return ElementTree.fromstring(self.xml).get(attribute)


class IpdcSigns(Case):
    """With a key that is itself trusted."""

    def setUp(self) -> None:
        super().setUp()
        self.ipdc("key", "generate", "root.key")
        self.verifier = Verifier([self.public_key("root.pub")], START)
        self.signing, self.signer_id = ["--key", "root.key"], key_id(self.public_key("root.pub"))
        self.text = self.write("text.txt", "Leave the river banks")

    def public_key(self, name: str) -> Ed25519PublicKey:
        key = serialization.load_pem_public_key((self.folder / name).read_bytes())
        assert isinstance(key, Ed25519PublicKey)
        return key

    def send(self, *arguments: str | Path, at: int = START) -> Capture:
        self.ipdc("send", *arguments, *self.signing, "--state", "sent.json", "--output", "air.pcap", "--start-at", iso(at))
        return transport.read_capture((self.folder / "air.pcap").read_bytes())

    def cap(self, status: str = "Actual", description: str = "") -> str:
        area = "<area><areaDesc>Valley</areaDesc><polygon>46,7 46.5,7 46.5,7.5 46,7</polygon></area>"
        text = (EXAMPLES / "flood.cap").read_text("utf-8").replace("Actual", status).replace("</info>", area + "</info>")
        return self.write("alert.cap", text.replace("<instruction>", f"<description>{description}</description><instruction>"))

    def messages(self, capture: Capture, label: str = MESSAGE) -> list[Message]:
        """Verifies every message on air, and sees each refused once it is changed."""
        found = []
        for item in [file.part for file in capture.files] + capture.rtp:
            if item.media_type in ((BRIEF_FILE,) if label == BRIEF else (CONTAINER, GENERIC)):
                for generic, *parts in transport.read_messages(item):
                    found.append(Message(generic.content, parts, self.verifier.message(generic.content, parts, label)))
                    self.assertEqual(found[-1].header.key_id, self.signer_id)
                    self.refuses_changes(found[-1], label)
        return found

    def refuses_changes(self, message: Message, label: str) -> None:
        # One byte of each attribute and text that is signed.
        last = rb' (?:MessageID|Version|NotificationType|\w+(?<!launch)_time|x-ipdc-(?:stamp|drill|area))="[^"]*([^"])"'
        for pattern in (last, rb'x-ipdc-(?:digest|signature)="(.)', rb"([^>])</\w+Ref>", rb"<FilterElementList>(.)"):
            for match in re.finditer(pattern, message.xml):
                self.assertRaises(Refused, self.verifier.message, flipped(message.xml, match.start(1)), message.parts, label)
        for part in message.parts:
            for changed in self.changed(part):
                parts = [changed if other is part else other for other in message.parts]
                self.assertRaises(Refused, self.verifier.message, message.xml, parts, label)
        self.assertRaises(Refused, self.verifier.message, message.xml, [*message.parts, MAP], label)
        self.assertRaises(Refused, self.verifier.message, message.xml, message.parts, MESSAGE if label == BRIEF else BRIEF)

    @staticmethod
    def changed(part: Part) -> list[Part]:
        return [replace(part, content=flipped(part.content)), replace(part, media_type=part.media_type.upper())]

    def apart(self, capture: Capture, message: Message) -> list[bytes]:
        """The content of the message's parts that travel apart, by their digests."""
        files = [file.part for file in capture.files if f">{file.part.location}<".encode() in message.xml]
        self.assertEqual(len(files), message.xml.count(b"x-ipdc-digest"))
        for file in files:
            signatures.verify_apart(message.xml, file)
            for changed in self.changed(file):
                self.assertRaises(Refused, signatures.verify_apart, message.xml, changed)
        return [file.content for file in files]

    def test_a_plain_launch(self) -> None:
        [message] = self.messages(self.send(self.text, "--active", "10m"))
        self.assertEqual(message.header, Header(AT_ONCE, self.signer_id, START, START + 10 * MINUTE + 15 * SECOND, 0))
        self.assertEqual([part.content for part in message.parts], [b"Leave the river banks"])

    def test_filters_timers_and_references(self) -> None:
        references = "schedules = ['urn:a']\nservices = ['urn:c', 'urn:b?x&y']\nesgs = ['urn:d']\nip_platform = 'urn:e'"
        file = self.write("m.toml", f"text = 'Crue à Sion'\nactive = '1m'\nlife = '2h'\n[references]\n{references}")
        [message] = self.messages(self.send(file, "--filter", "2=300", "--filter", "1=7"))
        for name in (b"FilterElementList", b"life_time", b"ScheduleRef", b"&amp;", b"ESGRef", b"IPPlatformRef"):
            self.assertIn(name, message.xml)

    def test_a_timed_launch(self) -> None:
        [message] = self.messages(self.send(self.text, "--launch-at", iso(START + MINUTE)))
        self.assertEqual(message.header.format, TIMED)
        self.assertEqual(signatures.stamp(ElementTree.fromstring(message.xml)), [START, START, START + MINUTE, START])

    def test_a_cancel(self) -> None:
        self.send(self.text, "--id", "7")
        [message] = self.messages(self.send("--id", "7", "--action", "cancel", at=START + MINUTE))
        self.assertEqual((message.get("Action"), message.get("Version"), message.header.at), ("1", "2", START + MINUTE))
        self.assertRaises(Refused, self.verifier.message, message.xml.replace(b'Action="1"', b'Action="2"'), message.parts)

    def test_a_drill(self) -> None:
        [message] = self.messages(self.send(self.cap("Exercise"), "--drill"))
        self.assertEqual((message.get("Action"), message.get("x-ipdc-drill")), ("3", "0"))
        real = message.xml.replace(b'Action="3"', b'Action="0"').replace(b'x-ipdc-drill="0"', b"")
        self.assertRaises(Refused, self.verifier.message, real, message.parts)

    def test_media_inside_and_apart(self) -> None:
        image = random.Random(1).randbytes(3000)
        media = ["--media", self.write("map.png", image), "--media", self.write("more.txt", "Go uphill")]
        [message] = self.messages(self.send(self.text, *media, "--apart", "none"))
        self.assertEqual([part.content for part in message.parts[1:]], [image, b"Go uphill"])
        capture = self.send(self.text, *media, "--apart", "media")
        [message] = self.messages(capture)
        self.assertCountEqual(self.apart(capture, message), [image, b"Go uphill"])

    def test_a_cap_alert_with_its_payload_apart(self) -> None:
        capture = self.send(self.cap(), "--content-type", "text/xml", "--apart", "all")
        [message] = self.messages(capture)
        self.assertEqual(message.get("x-ipdc-area"), "4600 700 4650 750")
        self.assertEqual(self.apart(capture, message), [(self.folder / "alert.cap").read_bytes()])

    def test_the_brief_of_a_large_alert(self) -> None:
        capture = self.send(self.cap(description=random.Random(1).randbytes(8000).hex()))
        [message], [brief] = self.messages(capture), self.messages(capture, BRIEF)
        self.assertIn(b"<code>x-ipdc-brief</code>", brief.parts[0].content)
        self.assertEqual(brief.get("x-ipdc-stamp"), message.get("x-ipdc-stamp"))

    def test_an_aggregate(self) -> None:
        capture = self.send(self.text, self.write("other.txt", "Vote now"), "--type", "300", "--id", "1")
        self.assertEqual(sum(b"<MultipartIndex" in file.part.content for file in capture.files), 1)
        self.assertEqual([message.get("MessageID") for message in self.messages(capture)], ["1", "2"])

    def test_rtp(self) -> None:
        content = random.Random(1).randbytes(3000)
        capture = self.send(self.write("quiz.png", content), "--type", "300", "--transport", "rtp", "--launch-at", "+5s")
        [message] = self.messages(Capture(rtp=capture.rtp))
        self.assertEqual((message.header.format, message.parts[0].content), (TIMED, content))

    def platform(self) -> Capture:
        config = self.write("headend.toml", (EXAMPLES / "headend.toml").read_text("utf-8").replace('fec = "raptor"', ""))
        return self.send(self.text, "--config", config, "--duration", "5s")

    def test_init_containers(self) -> None:
        files = [file for file in self.platform().files if file.part.media_type == INIT_CONTAINER]
        self.assertLessEqual({PDN, ESG}, {file.to for file in files})
        for data in [file.part.content for file in files]:
            self.assertEqual(self.verifier.init(data), Header(AT_ONCE, self.signer_id, START, START + HOUR, 0))
            self.verifier.init(data + b"\r\n")
            self.assertRaises(Refused, self.verifier.init, data + b"<!---->")
            self.assertRaises(Refused, self.verifier.init, flipped(data, data.index(b"NIC:")))

    def test_the_bootstrap_session_and_the_esg(self) -> None:
        # An init container has its own signature also where it travels with the ESG.
        files = [file for file in self.platform().files if file.to in (BOOTSTRAP, ESG) and file.part.media_type != INIT_CONTAINER]
        kinds = {"ipdcdftnotifaccess", "text/xml", "ipdcesgaccess", "esgcontainer"}
        self.assertEqual({file.part.media_type.removeprefix("application/vnd.dvb.") for file in files}, kinds)
        for file in files:
            header = self.verifier.signalling(file.part, file.comment)
            self.assertEqual(header, Header(AT_ONCE, self.signer_id, START, START + HOUR, 0))
            for changed in [*self.changed(file.part), replace(file.part, location="other")]:
                self.assertRaises(Refused, self.verifier.signalling, changed, file.comment)

    def test_the_time_on_flute_and_on_rtp(self) -> None:
        on_flute = [time for time in self.platform().times if time.to == PDN]
        on_rtp = self.send(self.text, "--transport", "rtp", "--duration", "5s").times
        for times in (on_flute, [time for time in on_rtp if time.to[1] == 5005]):
            self.assertGreaterEqual(len(times), 2)
            for time in times:
                header = self.verifier.time(time.data)
                self.assertAlmostEqual(header.at, time.time, delta=100)
                self.assertEqual(header.void, header.at + MINUTE)
            for index in range(len(times[0].data)):
                self.assertRaises(Refused, self.verifier.time, flipped(times[0].data, index))


class IpdcSignsWithACertificate(IpdcSigns):
    """The same with a working key."""

    def setUp(self) -> None:
        super().setUp()
        self.ipdc("key", "generate", "work.key")
        # The certificate outlasts the real clock too, whenever this runs.
        period = ["--from", iso(START - DAY), "--valid", "36500d"]
        self.ipdc("key", "certify", "work.pub", "--key", "root.key", *period, "--type", "3", "--type", "300", "--withdraw", "01" * 8)
        self.signing, self.signer_id = ["--key", "work.key", "--certificate", "work.cert"], key_id(self.public_key("work.pub"))

    def test_the_certificate(self) -> None:
        data = signatures.from_pem((self.folder / "work.cert").read_text("ascii"))
        root, work = self.public_key("root.pub"), self.public_key("work.pub")
        expected = Certificate(key_id(root), work, START - DAY, START + 36499 * DAY, [3, 300], [b"\1" * 8])
        self.assertEqual(self.verifier.certificate(data), expected)
        self.assertRaises(Refused, Verifier([work], START).certificate, data)


MAP = Part("image/png", b"a map", location="maps/valley.png")
INSIDE = [
    Part("Text/Plain; charset=UTF-8", "Crue à Sion".encode(), content_id="text@example"),
    Part("audio/basic", b"a siren", location="siren.au"),
]
LAUNCH = f"""<NotificationDescription xmlns="urn:dvb:ipdc:notification:2008" NotificationType="3" MessageID="7" Version="1"
    Action="0" x-ipdc-stamp="{START} {START - 1} {START - 2} {START - 3}" x-ipdc-area="4600 700 4650 750">
  <NotificationPayloadRef> cid:text@example </NotificationPayloadRef>
  <MediaObjectRef>siren.au</MediaObjectRef>
  <MediaObjectRef x-ipdc-digest="{signatures.to_base64(MAP.digest())}">maps/valley.png</MediaObjectRef>
  <MediaObjectRef ContainerRef="urn:example:box">https://example.org/film</MediaObjectRef>
  <TimingInformation active_time="600000" life_time="3600000"/>
  <FilterElementList>AgEsAQAH</FilterElementList>
  <ScheduleRef>urn:example:schedule</ScheduleRef>
  <ServiceRef>urn:example:tv?a&amp;b</ServiceRef>
  <ServiceRef>urn:example:radio</ServiceRef>
  <ServiceRef/>
  <ESGRef>urn:example:esg</ESGRef>
  <IPPlatformRef>urn:example:platform</IPPlatformRef>
</NotificationDescription>""".encode()
CANCEL = f"""<NotificationDescription xmlns="urn:dvb:ipdc:notification:2008" NotificationType="3" MessageID="7" Version="2"
    Action="1" x-ipdc-stamp="{START + SECOND}"/>""".encode()
NORTH_IS_8 = b"""<NotificationInitContainer xmlns="urn:dvb:ipdc:notification:2008" NotificationType="3">
  <InitFragment InitFragmentID="urn:dvb:ipdc:2008:Notification:NIC:filtering">
    <FilterEnum enumID="regions"><FilterEnumItem itemID="8">north</FilterEnumItem></FilterEnum>
    <FilterDefinition EnumIDRef="regions" filterID="1"><FilterName>region</FilterName></FilterDefinition>
  </InitFragment>
</NotificationInitContainer>
"""
SHOWN, DISCARDED = ["loaded", "active"], ["discarded"]


class PythonSigns(Case):
    """With a key that is itself trusted."""

    def setUp(self) -> None:
        super().setUp()
        self.root = Ed25519PrivateKey.generate()
        form = serialization.PublicFormat.SubjectPublicKeyInfo
        self.write("root.pub", self.root.public_key().public_bytes(serialization.Encoding.PEM, form))
        self.signer = Signer(self.root, START, START + HOUR)

    def channel(self, change: Callable[[Part], Part] = lambda part: part) -> Session:
        """Begins a broadcast with the descriptor that leads to its channel."""
        air: list[Datagram] = []
        descriptor = transport.access_descriptor(PDN, 2)
        Session(air, BOOTSTRAP, 1).file(START, change(descriptor), comment=self.signer.signalling(descriptor))
        return Session(air, PDN, 2)

    def launch(self, channel: Session, signer: Signer | None = None) -> Session:
        channel.message(START, (signer or self.signer).message(LAUNCH, INSIDE), INSIDE)
        channel.file(START, MAP)
        return channel

    def receive(self, channel: Session, *options: str) -> list[Json]:
        capture = self.write("air.pcap", transport.write_pcap(channel.air))
        output = self.ipdc("receive", "--input", capture, "--json", "--trust", "root.pub", *options)
        return [json.loads(line) for line in output.splitlines()]

    def events(self, channel: Session, *options: str) -> list[str]:
        """Without `updated`, which only says that the part apart came behind its message."""
        return [event["event"] for event in self.receive(channel, *options) if event["event"] != "updated"]

    def test_a_launch_with_every_field(self) -> None:
        channel = self.launch(self.channel())
        self.assertEqual(self.events(channel), SHOWN)
        last = [event for event in self.receive(channel, "--out", "out") if "media" in event][-1]
        saved = [(self.folder / part["path"]).read_bytes() for part in [last["payload"], *last["media"]] if "path" in part]
        self.assertEqual(saved, [part.content for part in [*INSIDE, MAP]])

    def test_a_launch_with_one_field_changed(self) -> None:
        signed = self.signer.message(LAUNCH, INSIDE)
        changes = [
            ('Type="3"', 'Type="300"'),
            ('ID="7"', 'ID="8"'),
            ('Version="1"', 'Version="2"'),
            ('Action="0"', 'Action="3"'),
            ('Action="0"', 'Action="3" x-ipdc-drill="0"'),
            *((str(START - back), str(START - 4)) for back in range(4)),
            ("4650", "4651"),
            ('"600000"', '"600001"'),
            ('"3600000"', '"3600001"'),
            ("AgEsAQAH", "AgEsAQAI"),
            (signatures.to_base64(MAP.digest()), signatures.to_base64(bytes(32))),
            *((name, "other") for name in ("valley", "box", "film", "schedule", "radio", "esg", "platform")),
            ("x-ipdc-signature", "x-other"),
        ]
        cases = [(new, signed.replace(old.encode(), new.encode()), INSIDE) for old, new in changes]
        cases += [(str(changed), signed, [changed, INSIDE[1]]) for changed in IpdcSigns.changed(INSIDE[0])]
        cases += [(str(changed), signed, [INSIDE[0], changed]) for changed in IpdcSigns.changed(INSIDE[1])]
        cases += [("a further part", signed, [*INSIDE, Part("text/plain", b"more", "more@example")])]
        for name, xml, parts in cases:
            with self.subTest(name):
                channel = self.channel()
                channel.message(START, xml, parts)
                [event] = self.receive(channel, "--drills")
                self.assertEqual(event["event"], "discarded")
                self.assertRegex(event["reason"], "^signature")

    def test_other_spellings_of_the_same_values(self) -> None:
        signed = self.signer.message(LAUNCH, INSIDE)
        spellings = [
            (b"AgEsAQAH", b"AQAHAgEsAQAH"),
            (b"4650 750", b"4650  750 more"),
            (b"life_time", b"remove_time"),
            (b'"urn:example:box"', b'" urn:example:box "'),
            (b"&amp;", b"&#38;"),
        ]
        for old, new in spellings:
            with self.subTest(new):
                channel = self.channel()
                channel.message(START, signed.replace(old, new), INSIDE)
                channel.file(START, MAP)
                self.assertEqual(self.events(channel), SHOWN)
                Verifier([self.root.public_key()], START).message(signed.replace(old, new), INSIDE)

    def test_a_changed_part_apart(self) -> None:
        for changed in IpdcSigns.changed(MAP):
            channel = self.channel()
            channel.message(START, self.signer.message(LAUNCH, INSIDE), INSIDE)
            channel.file(START, changed)
            channel.time(START + MINUTE, replace(self.signer, at=START + MINUTE).time())
            last = [event for event in self.receive(channel) if "media" in event][-1]
            self.assertEqual(last["media"][1], {"uri": MAP.location})

    def test_a_timed_launch(self) -> None:
        xml = LAUNCH.replace(str(START - 2).encode(), str(START + 5 * SECOND).encode())
        channel = self.channel()
        channel.message(START, self.signer.message(xml, INSIDE, timed=True), INSIDE)
        channel.file(START, MAP)
        channel.time(START + 9 * SECOND, replace(self.signer, at=START + 9 * SECOND).time())
        times = {event["event"]: event["time"] for event in self.receive(channel)}
        self.assertIn("waiting", times)
        self.assertEqual(times["active"][:19], iso(START + 5 * SECOND)[:19])

    def test_a_cancel(self) -> None:
        signed = replace(self.signer, at=START + SECOND).message(CANCEL, [])
        for xml, outcome in [(signed, "cancelled"), (signed.replace(b'Action="1"', b'Action="2"'), "discarded")]:
            channel = self.launch(self.channel())
            channel.message(START + SECOND, xml)
            self.assertEqual(self.events(channel), [*SHOWN, outcome])

    def test_a_signed_time_makes_a_recording_void(self) -> None:
        time = replace(self.signer, at=START + 2 * HOUR, void=START + 2 * HOUR + MINUTE).time()
        # Byte 14 is the last of `at`.
        for signature, shows in [(time, False), (flipped(time, 14), True)]:
            channel = self.channel()
            channel.time(START, signature)
            events = self.events(self.launch(channel))
            self.assertEqual("active" in events, shows, events)

    def test_the_lead_counts_towards_void(self) -> None:
        signer = replace(self.signer, void=START + MINUTE)
        for lead, expected in [(7141, SHOWN), (7139, DISCARDED)]:
            channel = self.channel()
            channel.time(START, replace(signer, lead=7200).time())
            self.assertEqual(self.events(self.launch(channel, replace(signer, lead=lead))), expected)

    def test_an_init_container_names_a_filter(self) -> None:
        signed = self.signer.init(NORTH_IS_8)
        # The launch is for region 7, and passes for as long as no init container says what north is.
        for data, expected in [(signed, []), (signed.replace(b'"8"', b'"9"'), DISCARDED + SHOWN)]:
            channel = self.channel()
            channel.file(START, Part(INIT_CONTAINER, data))
            self.assertEqual(self.events(self.launch(channel), "--filter", "region=north"), expected)

    def test_a_changed_descriptor_leads_nowhere(self) -> None:
        self.assertEqual(self.events(self.launch(self.channel(partial(replace, location="other")))), DISCARDED)


class PythonSignsWithACertificate(PythonSigns):
    """The same with a working key."""

    def setUp(self) -> None:
        super().setUp()
        self.signer = self.working()

    def working(self, **fields: Any) -> Signer:
        key = Ed25519PrivateKey.generate()
        certificate = Certificate(key_id(self.root.public_key()), key.public_key(), START - DAY, START + DAY, [3, 300], [bytes(8)])
        return Signer(key, START, START + HOUR, replace(certificate, **fields).signed_by(self.root))

    def test_a_certificate_that_does_not_count(self) -> None:
        signers = {
            # Byte 52 is the last of the period.
            "changed": replace(self.signer, certificate=flipped(self.signer.certificate, 52)),
            "missing": replace(self.signer, certificate=b""),
            "another key's": replace(self.working(), certificate=self.signer.certificate),
            "for another type": self.working(types=[300]),
            "not begun": self.working(first=START + 1),
            "ended": self.working(last=START - 1),
        }
        for name, signer in signers.items():
            with self.subTest(name):
                self.assertEqual(self.events(self.launch(self.channel(), signer)), DISCARDED)
                self.assertRaises(Refused, Verifier([self.root.public_key()], START).message, signer.message(LAUNCH, INSIDE), INSIDE)

    def test_a_withdrawal_removes_what_the_key_has_signed(self) -> None:
        channel = self.launch(self.channel())
        channel.time(START + SECOND, self.working(withdrawn=[key_id(self.signer.key.public_key())]).time())
        last = self.receive(channel)[-1]
        self.assertEqual((last["event"], last["reason"]), ("removed", "untrusted"))

    def test_send_takes_the_key_and_the_certificate(self) -> None:
        signer = self.working(last=START + 36500 * DAY)
        pem = signer.key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        files = ["--key", self.write("work.key", pem), "--certificate", self.write("work.cert", signatures.to_pem(signer.certificate))]
        self.ipdc("send", EXAMPLES / "alert.xml", *files, "--output", "air.pcap", "--start-at", iso(START))
        self.assertIn('"event":"active"', self.ipdc("receive", "--input", "air.pcap", "--json", "--trust", "root.pub"))
