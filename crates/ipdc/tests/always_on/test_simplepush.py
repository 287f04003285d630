"""SimplePush, and the wake-up server."""

import base64
import signal
import socket
import time
from typing import Any

from harness import SECRET, Case, Json, Socket, in_seconds, request
from websockets.exceptions import InvalidStatus


def put(endpoint: str, form: str, authorization: str | None = None) -> int:
    return request("PUT", endpoint, form, authorization)[0]


def register(agent: Socket, channel: str, **more: str) -> str:
    reply = agent.ask({"messageType": "register", "channelID": channel, **more})
    assert (reply["messageType"], reply["status"], reply["channelID"]) == ("register", 200, channel), reply
    return str(reply["pushEndpoint"])


def collect(agent: Socket, message_type: str = "notification") -> list[Json]:
    """The next updates, which it acknowledges."""
    message = agent.next()
    assert message["messageType"] == message_type, message
    agent.send({"messageType": "ack", "updates": message["updates"]})
    return list(message["updates"])


def bodies(agent: Socket) -> list[str]:
    return [update["body"] for update in collect(agent, "desktopNotification")]


class SimplePush(Case):
    def hello(self, status: int = 200, **members: Any) -> tuple[Socket, str]:
        agent = self.socket("/simplepush", ["push-notification"])
        reply = agent.ask({"messageType": "hello", "uaid": "", **members})
        self.assertEqual((reply["messageType"], reply["status"]), ("hello", status))
        return agent, reply["uaid"]

    def leave(self, agent: Socket) -> None:
        self.assertEqual(agent.ask({}), {})
        agent.raw.close()
        self.eventually(lambda: self.metric("connections"), 0)

    def test_a_channel_from_register_to_unregister(self) -> None:
        self.serve()
        agent, _ = self.hello()
        endpoint = register(agent, "mail")
        self.assertEqual(put(endpoint, "version=7"), 200)
        self.assertEqual(collect(agent), [{"channelID": "mail", "version": 7}])
        self.assertEqual([put(endpoint, form) for form in ("version=x", "version=-1", "version=6", "a=b")], [400] * 4)
        self.assertEqual(put(endpoint, "version="), 200)
        self.assertAlmostEqual(collect(agent)[0]["version"], time.time(), delta=60)
        reply = agent.ask({"messageType": "unregister", "channelID": "mail"})
        self.assertEqual(reply, {"messageType": "unregister", "channelID": "mail", "status": 200})
        self.assertEqual([put(each, "version=8") for each in (endpoint, endpoint + "A", endpoint + "%00")], [404] * 3)

    def test_only_the_latest_version_outlives_a_crash_and_comes_until_acknowledged(self) -> None:
        self.serve("always_on.resend = '300ms'")
        agent, uaid = self.hello()
        first, second = register(agent, "a"), register(agent, "b")
        self.leave(agent)
        self.assertEqual([put(first, "version=1"), put(first, "version=2"), put(second, "version=9")], [202] * 3)
        self.crash()
        agent, same = self.hello(uaid=uaid, channelIDs=["a", "b"])
        both = [{"channelID": "a", "version": 2}, {"channelID": "b", "version": 9}]
        self.assertEqual((same, agent.next()["updates"], agent.next()["updates"]), (uaid, both, both))
        self.crash()
        agent, _ = self.hello(uuid=uaid)
        self.assertEqual(agent.next()["updates"], both)
        agent.send({"messageType": "ack", "updates": [{"channelID": "a", "version": "2"}, {"channelID": "b", "version": 8}]})
        while (updates := agent.next()["updates"]) == both:
            pass
        self.assertEqual(updates, both[1:])

    def test_hello_synchronises_channels_and_ids_cannot_be_chosen(self) -> None:
        self.serve()
        agent, uaid = self.hello(uaid="0" * 32, channelIDs=["a"])
        self.assertRegex(uaid, "^(?!0{32})[0-9a-f]{32}$")
        first, second = register(agent, "a"), register(agent, "b")
        self.assertNotEqual(register(self.hello()[0], "a"), first)
        newer, _ = self.hello(uaid=uaid, channelIDs=["b"])
        self.assertEqual((agent.close_code(), put(first, "version=1"), put(second, "version=1")), (1000, 404, 200))
        collect(newer)
        newer, _ = self.hello(uaid=uaid, channelIDs=["a"])
        self.assertEqual((put(first, "version=1"), collect(newer)), (200, [{"channelID": "a", "version": 1}]))

    def test_desktop_notifications_queue_up_within_limits_and_expire(self) -> None:
        self.serve("always_on.max_pending = 2")
        agent, uaid = self.hello()
        endpoint = register(agent, "a")
        self.leave(agent)
        forms = ("body=x&ttl=x", "body=" + "a" * 4097, "body=%C3%BCber+%22%3C%00&ttml=600", "body=short&ttl=3", "body=more")
        self.assertEqual([put(endpoint, form) for form in forms], [400, 413, 202, 202, 503])
        # There is room again when the first has expired.
        while put(endpoint, "body=last") == 503:
            time.sleep(0.1)
        self.assertEqual(bodies(self.hello(uaid=uaid)[0]), ['über "<\0', "last"])

    def test_shared_tokens_reach_a_users_devices_or_everybody(self) -> None:
        self.serve()
        phone, tablet, stranger = (self.hello()[0] for _ in range(3))
        own = {register(phone, "p", watoken="ann's secret"), register(tablet, "t", watoken="ann's secret")}
        topic = {register(agent, "weather", topic="weather") for agent in (phone, tablet, stranger)}
        self.assertEqual((len(own), len(topic), put(own.pop(), "version=1")), (1, 1, 200))
        self.assertEqual([collect(agent)[0]["channelID"] for agent in (phone, tablet)], ["p", "t"])
        endpoint = topic.pop()
        self.assertEqual([put(endpoint, "body=forged"), put(endpoint, "body=rain", self.admin)], [401, 200])
        self.assertEqual([bodies(agent) for agent in (phone, tablet, stranger)], [["rain"]] * 3)

    def test_the_emergency_channel_sounds_each_launch_once_and_at_its_time(self) -> None:
        self.serve()
        agent, uaid = self.hello()
        self.assertEqual(put(register(agent, "emergency"), "body=forged"), 404)
        self.publish("Dam", launch_at=in_seconds(4))
        self.publish("News", type=300)
        self.publish("Flood")
        self.assertEqual([bodies(agent), bodies(agent)], [["Flood"], ["Dam"]])
        self.leave(agent)
        cancelled = self.publish("False alarm")
        self.assertEqual(request("POST", f"{self.url}/v1/messages/3/{cancelled}/cancel", "", self.admin)[0], 200)
        self.publish("Quake")
        self.crash()
        self.assertEqual(bodies(self.hello(uaid=uaid)[0]), ["Quake"])

    def test_a_change_of_timers_takes_no_launch_from_a_late_client_and_sounds_none_twice(self) -> None:
        self.serve()
        early, _ = self.hello()
        register(early, "emergency")
        flood = self.publish("Flood")
        self.assertEqual(bodies(early), ["Flood"])
        self.assertEqual(request("POST", f"{self.url}/v1/messages/3/{flood}/cancel", '{"active": "2h"}', self.admin)[0], 200)
        late, _ = self.hello()
        register(late, "emergency")
        self.assertEqual(bodies(late), ["Flood"])
        self.publish("Quake")
        self.assertEqual(bodies(early), ["Quake"])

    def test_a_scheduled_emergency_keeps_a_handset_awake_and_makes_no_other_sound_twice(self) -> None:
        self.serve("always_on.idle = '2s'")
        self.publish("Dam", launch_at=in_seconds(8))
        self.publish("Flood")
        self.wakeup()
        where = {"wakeup_hostport": {"ip": "127.0.0.1", "port": self.listener(socket.SOCK_DGRAM)[1]}, "mobilenetwork": {"mcc": 214, "mnc": 7}}
        agent, uaid = self.hello(201, **where)
        register(agent, "emergency")
        self.assertEqual(bodies(agent), ["Flood"])
        self.leave(agent)
        agent, _ = self.hello(201, uaid=uaid, **where)
        self.assertEqual((bodies(agent), agent.close_code()), (["Dam"], 4774))

    def test_the_dvb_channel_carries_whole_messages(self) -> None:
        self.serve()
        self.publish("News", type=300)
        self.publish("x" * 100_000)
        agent, _ = self.hello()
        register(agent, "dvb")
        large, small = (base64.b64decode(body).decode() for body in bodies(agent))
        self.assertIn("News", small)
        self.assertIn("/ia/pdn?", large)
        self.assertLess(len(large), 2000)

    def test_refusals(self) -> None:
        self.serve("always_on = { max_subscriptions = 1, max_devices = 1 }")
        for other in ("push-notification-binary", "push-extended-notification"):
            with self.assertRaisesRegex(InvalidStatus, "400"):
                self.socket("/simplepush", [other])
        agent = self.socket("/simplepush")
        self.assertEqual(agent.ask({"messageType": "register", "channelID": "a"})["status"], 401)
        self.assertEqual(agent.ask({"messageType": "hello"})["status"], 200)
        register(agent, "a")
        wrong = [{"messageType": "register", "channelID": name} for name in ("", "x" * 129, "b")] + [[], {"messageType": "x"}]
        self.assertEqual([agent.ask(each)["status"] for each in wrong], [457, 457, 460, 400, 400])
        reply = self.socket("/simplepush").ask({"messageType": "hello"})
        self.assertEqual((reply["status"], "max_devices" in reply["reason"]), (460, True))
        agent.raw.send("x" * 70_000)
        self.assertEqual(agent.close_code(), 1009)

    def test_the_operators_secret_and_the_limit_of_connections(self) -> None:
        self.serve(f"interaction.registration_secret = '{SECRET}'\nserver.max_connections = 2")
        with self.assertRaisesRegex(InvalidStatus, "401"):
            self.socket("/simplepush")
        with self.assertRaisesRegex(InvalidStatus, "503"):
            for _ in range(3):
                self.socket("/simplepush", additional_headers={"Authorization": f"Bearer {SECRET}"}).ask({})

    def test_a_client_that_never_reads_is_dropped_and_delays_nobody(self) -> None:
        self.serve("always_on.resend = '200ms'\nserver.timeout = '3s'")
        # With a full queue, the package stops reading its socket.
        deaf = self.socket("/simplepush", max_queue=1)
        for message in ({"messageType": "hello"}, {"messageType": "register", "channelID": "dvb"}):
            deaf.send(message)
        agent, _ = self.hello()
        register(agent, "emergency")
        for number in range(150):
            self.publish(f"{number} " + "x" * 24_000)
            self.assertTrue(any(body.startswith(f"{number} ") for body in bodies(agent)))
        self.eventually(lambda: self.metric("connections"), 1)
        self.assertEqual(agent.ask({}), {})

    def test_maintenance(self) -> None:
        self.serve()
        for url, process in ((self.url + "/", self.server), (self.wakeup(), self.waker)):
            for number, status in ((signal.SIGUSR1, 503), (signal.SIGUSR2, 200)):
                process.send_signal(number)
                self.eventually(lambda: request("GET", url + "status")[0], status)
        agent, _ = self.hello()
        self.assertIn("Connections: 1", request("GET", self.url + "/about")[1])
        self.server.terminate()
        self.assertEqual((agent.close_code(), self.server.wait()), (1001, 0))

    def test_a_sleeper_is_woken_by_udp_and_by_tcp(self) -> None:
        self.serve("always_on.idle = '2s'")
        self.wakeup()
        for kind, protocol in ((socket.SOCK_DGRAM, "udp"), (socket.SOCK_STREAM, "tcp")):
            listener, port = self.listener(kind)
            where = {"wakeup_hostport": {"ip": "127.0.0.1", "port": port, "protocol": protocol}}
            self.hello(200, mobilenetwork={"mcc": "214", "mnc": "01"}, **where)
            where["mobilenetwork"] = {"mcc": "214", "mnc": "07"}
            agent, uaid = self.hello(201, **where)
            endpoint = register(agent, "a")
            self.assertEqual(agent.close_code(), 4774)
            self.assertEqual(put(endpoint, "version=1"), 202)
            listener.recv(1024) if protocol == "udp" else listener.accept()[0].close()
            self.assertEqual(collect(self.hello(201, uaid=uaid, **where)[0]), [{"channelID": "a", "version": 1}])
        self.assertRegex(self.ipdc("operator", "list"), "^214-07  http://127")
        self.ipdc("operator", "remove", "214-7")
        self.hello(200, uaid=uaid, **where)

    def test_an_emergency_wakes_sleepers(self) -> None:
        self.serve("always_on.idle = '2s'")
        self.wakeup()
        listener, port = self.listener(socket.SOCK_DGRAM)
        where = {"wakeup_hostport": {"ip": "127.0.0.1", "port": port}, "mobilenetwork": {"mcc": 214, "mnc": 7}}
        agent, uaid = self.hello(201, **where)
        register(agent, "emergency")
        self.assertEqual(agent.close_code(), 4774)
        self.publish("Flood")
        listener.recv(1024)
        self.assertEqual(bodies(self.hello(201, uaid=uaid, **where)[0]), ["Flood"])

    def test_the_wake_up_server_wants_its_secret_and_keeps_to_its_networks(self) -> None:
        url, (listener, port) = self.wakeup(), self.listener(socket.SOCK_DGRAM)
        cases = [
            (f"ip=127.0.0.1&port={port}", None, 401),
            (f"ip=127.0.0.1&port={port}", SECRET + "x", 401),
            (f"ip=127.0.0.2&port={port}", SECRET, 403),
            (f"ip=::ffff:127.0.0.2&port={port}", SECRET, 403),
            ("ip=127.0.0.1", SECRET, 400),
            (f"ip=127.0.0.1&port={port}&protocol=3", SECRET, 400),
            (f"ip=127.0.0.1&port={port}&protocol=1", SECRET, 200),
        ]
        for query, secret, status in cases:
            self.assertEqual(request("GET", f"{url}?{query}", None, secret and f"Bearer {secret}")[0], status, query)
        listener.recv(1024)
        listener.setblocking(False)
        self.assertRaises(BlockingIOError, listener.recv, 1024)
