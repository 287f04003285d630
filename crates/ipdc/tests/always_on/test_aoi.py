"""OMA AOI. Names are spelt now as its tables do, and now as its examples do."""

import base64
import gzip
import itertools
import json
import os
import socket
from typing import Any

from harness import SECRET, Case, Json, Socket, free_port, in_seconds, request

OWN = [{"channelType": "TCP"}]
DIRECT = "push.allow = ['127.0.0.1', '+1555']\n"


class Client:
    def __init__(self, connection: Socket, **registration: Any) -> None:
        self.socket, self.numbers = connection, itertools.count(1)
        self.requests: list[Json] = []
        self.id = None
        self.registered = self.call("aoiClientRegistrationReq", **{"deviceNumber": "imei-7", **registration})
        self.id = self.registered.get("clientID")

    def call(self, method: str, **params: Any) -> Json:
        number = str(next(self.numbers))
        self.socket.send({"jsonrpc": "2.0", "method": method, "id": number, "params": {"clientId": self.id, **params} if self.id else params})
        while "method" in (frame := self.socket.next()):
            self.requests.append(frame)
        outcome = frame.get("result") or frame["error"]
        assert (frame["jsonrpc"], frame["id"], "result" in frame) == ("2.0", number, outcome["code"] < 300), frame
        return dict(outcome)

    def subscribe(self, application: str, **more: str) -> str:
        return str(self.call("clientAppRegistrationReq ", ApplicationID=application, **more)["clientAppToken"])

    def request(self) -> Json:
        return self.requests.pop(0) if self.requests else dict(self.socket.next())

    def collect(self, code: int = 202) -> list[Json]:
        frame = self.request()
        self.socket.send(response(frame, code))
        return notifications(frame)

    def payloads(self, code: int = 202) -> list[str]:
        return [each["payload"] for each in self.collect(code)]

    def fall_asleep(self) -> None:
        frame = self.request()
        assert (frame["method"], frame["params"]["channelType"]) == ("channelDeactivationReq", "TCP") and frame["params"]["ServerID"]
        assert self.socket.close_code() == 4774


def response(frame: Json, code: int = 202) -> Json:
    return {"jsonrpc": "2.0", "id": frame["id"], "result" if code < 300 else "error": {"code": code, "message": "-"}}


def notifications(frame: Json) -> list[Json]:
    assert frame["method"] == "notificationDeliveryReq", frame
    return list(frame["params"]["Notification"])


def answer_on(listener: socket.socket) -> list[Json]:
    """Takes one delivery on a channel of TCP or UDP."""
    if listener.type == socket.SOCK_DGRAM:
        data, sender = listener.recvfrom(2000)
        listener.sendto(json.dumps(response(json.loads(data))).encode(), sender)
        return notifications(json.loads(data))
    with listener.accept()[0] as connection, connection.makefile("rw") as lines:
        frame = json.loads(lines.readline())
        print(json.dumps(response(frame)), file=lines)
        return notifications(frame)


def channel(kind: str, port: int, **more: Any) -> Json:
    return {"channelType": kind, "data": {"IP": "127.0.0.1", "Port": str(port), **more}}


class Aoi(Case):
    def post(self, message_type: str, authorization: str | None = None, **members: Any) -> Json:
        body = json.dumps({"messageType": message_type, **members})
        status, text = request("POST", self.url + "/aoi", body, authorization or self.admin)
        self.assertEqual(json.loads(text)["code"], status)
        return dict(json.loads(text))

    def begin(self, settings: str = "", **registration: Any) -> None:
        self.serve(settings)
        self.app = self.post("ServerAppRegistrationReq", ApplicationName="mail", **registration)["ServerApplicationId"]

    def client(self, channels: list[Json] = OWN, **registration: Any) -> Client:
        client = Client(self.socket("/aoi"), **registration)
        if channels:
            self.assertEqual(client.call("channelActivationReq", notificationChannel=channels)["code"], 200)
        return client

    def send(self, payload: str | None, code: int = 202, **members: Any) -> Any:
        reply = self.post("NotificationDeliveryReq", **{"ApplicationID": self.app, "Payload": payload, **members})
        self.assertEqual(reply["code"], code, reply)
        return reply.get("notificationId")

    def state(self, name: str) -> str:
        return str(self.post("notificationStateReq", ApplicationID=self.app, notificationId=name)["state"])

    def leave(self, client: Client) -> None:
        client.call("channelMaintenanceReq")
        client.socket.raw.close()
        self.eventually(lambda: self.metric("connections"), 0)

    def test_every_operation_of_a_client(self) -> None:
        self.begin()
        client = self.client()
        token = client.subscribe(self.app)
        self.assertEqual(client.socket.ask({"jsonrpc": "2.0", "method": "keep-alive", "id": 1}), {"jsonrpc": "2.0", "id": 1, "result": "200 OK"})
        times = [client.call("channelMaintenanceReq", notificationChannel=OWN, maintenanceTime=asked)["maintenanceTime"] for asked in (None, 60, 9999)]
        self.assertEqual(times, [540, 60, 540])
        self.assertEqual(client.call("StatisticsReportingReq", StatsReportMessageID="r1", statsData=["kB=7"])["code"], 200)
        self.assertRegex(self.ipdc("aoi", "reports"), r'Z  {"StatsReportMessageID":"r1","statsData":\["kB=7"\]}$')

        self.assertEqual(client.call("ChannelDeactivationReq", ChannelType="TCP")["code"], 200)
        name = self.send(None, clientAppToken=token)
        self.assertEqual((client.call("clientAppRegistrationReq", ApplicationID="x")["code"], client.requests), (401, []))
        self.assertEqual(client.call("channelActivationReq", notificationChannel=OWN)["channelType"], ["TCP"])
        self.assertEqual(client.collect(), [{"notificationId": name, "clientAppToken": token, "priority": 1}])

        self.assertEqual(client.call("clientAppDeregistrationReq", clientAppToken=token)["code"], 200)
        self.send("gone", 401, clientAppToken=token)
        self.assertEqual([client.call("aoiClientDeregistrationReq")["code"] for _ in range(2)], [200, 401])

    def test_json_rpc_errors_and_batches(self) -> None:
        self.serve()
        raw = self.socket("/aoi")
        raw.raw.send("{")
        self.assertEqual(raw.next()["error"]["code"], -32700)
        batch = raw.ask([{"method": "x", "id": 1}, {"method": "keep-alive"}, {"method": "aoiClientRegistrationReq", "id": 2}])
        self.assertEqual([(each["id"], each["error"]["code"]) for each in batch], [(1, -32601), (2, 400)])
        refused = Client(raw).call("channelActivationReq", notificationChannel=[channel("UDP", 9), {"channelType": "pushOTA"}])
        self.assertEqual(refused["code"], 403)

    def test_sim_binding(self) -> None:
        self.serve()
        first = self.client([], simBinding=True, IMSI="214070000000001")
        self.assertEqual(self.client([], simBinding="True", IMSI="214070000000001").id, first.id)
        self.assertNotEqual(self.client([], IMSI="214070000000001").id, first.id)
        self.assertEqual(self.client([], clientId=first.id, IMSI="214070000000002").id, first.id)
        self.assertEqual(self.client([], clientId=first.id, simBinding=True, IMSI="214070000000002").registered["code"], 409)
        self.assertEqual(self.client([], simBinding=True).registered["code"], 400)

    def test_delivery_to_one_to_many_and_to_all(self) -> None:
        self.begin()
        clients = [self.client() for _ in range(3)]
        own, seeded = clients[0].subscribe(self.app), {each.subscribe(self.app, tokenSeed="madrid") for each in clients[1:]}
        self.assertEqual(len(seeded), 1)
        self.send("one", clientAppToken=own)
        self.send("many", clientAppToken=seeded.pop())
        self.assertEqual([each.payloads() for each in clients], [["one"], ["many"], ["many"]])
        name = self.send("all")
        self.assertEqual([each.payloads() for each in clients], [["all"]] * 3)
        self.eventually(lambda: self.post("notificationStateReq", ApplicationID=self.app, notificationId=name)["instances"], {"Client_Received": 3})
        self.assertIn("active   3 instances  3 sent today  mail of admin", self.ipdc("aoi", "list"))

    def test_a_seed_reaches_more_than_a_page_of_clients(self) -> None:
        self.begin("server.address_rate = 100000")
        connection = self.socket("/aoi")
        ids = []
        for _ in range(520):
            client = Client(connection)
            token = client.subscribe(self.app, tokenSeed="all")
            ids.append(client.id)
        name = self.send("many", clientAppToken=token)
        self.eventually(lambda: self.post("notificationStateReq", ApplicationID=self.app, notificationId=name)["instances"], {"Server_Received": 520})
        self.assertEqual(self.client(clientId=max(map(str, ids))).payloads(), ["many"])
        self.post("notificationCancelReq", ApplicationID=self.app, notificationId=name)
        self.eventually(lambda: self.post("notificationStateReq", ApplicationID=self.app, notificationId=name)["instances"], {"Cancelled": 519, "Client_Received": 1})

    def test_an_application_that_takes_nothing_holds_up_no_other(self) -> None:
        self.begin()
        client = self.client([])
        stopped, running = (client.subscribe(self.app, tokenSeed=seed) for seed in "ab")
        for _ in range(100):
            self.send("stuck", clientAppToken=stopped)
        self.send("through", clientAppToken=running)
        client.call("channelActivationReq", notificationChannel=OWN)
        self.assertIn(["through"], (client.payloads(503) for _ in range(200)))

    def test_what_waits_outlives_a_crash_and_comes_by_priority(self) -> None:
        url, posted = self.callback()
        self.begin(DIRECT, callbackUrl=url)
        client = self.client()
        token = client.subscribe(self.app)
        self.leave(client)
        for priority in (0, "1", 2, 3):
            for _ in range(2):
                self.send(f"p{priority}", clientAppToken=token, Priority=priority, notificationId=f"n{priority}")
        self.send("expires", clientAppToken=token, expiryTime=in_seconds(3), notificationId="e", notifyState=True)
        cancelled = self.send("cancelled", clientAppToken=token)
        self.assertEqual(self.post("notificationCancelReq", ApplicationID=self.app, notificationId=cancelled)["code"], 200)
        self.crash()
        self.assertEqual(posted()["state"], "Expired")
        self.assertEqual([self.state(name) for name in ("n0", "e", cancelled)], ["Server_Received", "Expired", "Cancelled"])
        self.assertEqual(self.client([], clientID=client.id).payloads(), ["p3", "p2", "p1", "p0"])
        self.eventually(lambda: self.state("n0"), "Client_Received")

    def test_a_cancel_during_an_attempt_holds_at_once_and_across_a_crash(self) -> None:
        self.begin(DIRECT)
        listener, port = self.listener(socket.SOCK_STREAM)
        client = self.client([channel("TCP", port)])
        token = client.subscribe(self.app)
        self.leave(client)
        name = self.send("never answered", clientAppToken=token)
        self.enterContext(listener.accept()[0])
        self.post("notificationCancelReq", ApplicationID=self.app, notificationId=name)
        self.assertEqual(self.state(name), "Cancelled")
        self.crash()
        self.assertEqual(self.state(name), "Cancelled")

    def test_what_is_not_real_time_waits_for_company(self) -> None:
        self.begin(DIRECT + "always_on.aggregate = '1h'")
        # Not on a connection, where it may also leave in the wake of whatever was said last.
        listener, port = self.listener(socket.SOCK_STREAM)
        client = self.client([channel("TCP", port)])
        token = client.subscribe(self.app)
        self.leave(client)
        for payload in ("a", "b"):
            self.send(payload, clientAppToken=token, IsRealtime=False)
        self.send("now", clientAppToken=token)
        self.assertEqual([each["payload"] for each in answer_on(listener)], ["now", "a", "b"])
        self.eventually(lambda: self.metric('delivery_attempts_total{bearer="device",outcome="sent"}'), 1)
        self.send("soon over", clientAppToken=token, IsRealtime="false", expiryTime=in_seconds(6))
        self.assertEqual([each["payload"] for each in answer_on(listener)], ["soon over"])

    def test_what_may_wait_goes_along_on_a_connection(self) -> None:
        self.begin("always_on.aggregate = '1h'")
        client = self.client()
        token = client.subscribe(self.app)
        self.send("may wait", clientAppToken=token, IsRealtime=False)
        self.send("now", clientAppToken=token)
        self.assertEqual(client.payloads()[0], "may wait")

    def test_compression_and_the_size_limit(self) -> None:
        self.begin()
        plain, packing = self.client(), self.client(Compression="br, gzip")
        for client in (plain, packing):
            client.subscribe(self.app)
        self.send("ü" * 2049, 413)
        self.send("ü" * 2048)
        packed = packing.collect()[0]
        self.assertEqual((packed["compression"], gzip.decompress(base64.b64decode(packed["payload"])).decode()), ("gzip", "ü" * 2048))
        self.assertEqual(plain.payloads(), ["ü" * 2048])

    def test_a_clients_refusal_and_its_overload(self) -> None:
        self.begin("always_on = { resend = '2s', max_pending = 2 }")
        client = self.client([])
        token = client.subscribe(self.app)
        names = [self.send(payload, clientAppToken=token) for payload in ("bad", "good")]
        self.send("too many", 503, clientAppToken=token)
        client.call("channelActivationReq", notificationChannel=OWN)
        self.assertEqual([client.payloads(415), client.payloads(415), client.payloads(503)], [["bad", "good"], ["bad"], ["good"]])
        while client.payloads() != ["good"]:
            pass
        self.eventually(lambda: [self.state(name) for name in names], ["Failed", "Client_Received"])

    def test_applications_authenticate_and_keep_to_their_own(self) -> None:
        self.begin("always_on.daily_quota = 1")
        token = self.client().subscribe(self.app)
        secret, reader = (self.ipdc("token", "create", scope, "--scope", scope) for scope in ("push", "read"))
        basic = "Basic " + base64.b64encode(f"push:{secret}".encode()).decode()
        codes = [self.post("ServerAppRegistrationReq", each, ApplicationName="mail")["code"] for each in ("Bearer x", f"Bearer {reader}", basic, self.admin)]
        self.assertEqual(codes, [401, 403, 201, 200])
        other = self.post("serverAppRegistrationReq", basic, ApplicationName="mail")["ServerApplicationId"]
        self.send("as another", 401, authorization=basic)
        self.send("to another's", 401, authorization=basic, ApplicationID=other, clientAppToken=token)
        self.send("to a feed", 401, clientAppToken="emergency")
        self.send("emergency", 403, authorization=basic, ApplicationID=other, Priority=3)
        self.assertEqual(self.post("ServerAppRegistrationReq", ApplicationName="a", callbackUrl="http://127.0.0.1:9/")["code"], 403)
        self.send("within the quota")
        self.send("beyond it", 421)
        self.send("urgent", clientAppToken=token, Priority=3)

    def test_blocking_and_deregistration(self) -> None:
        url, posted = self.callback()
        self.begin(DIRECT, callbackUrl=url)
        self.client([]).subscribe(self.app)
        name = self.send("spam")
        self.ipdc("aoi", "block", self.app)
        self.send("blocked", 403)
        self.assertEqual(self.post("ServerAppRegistrationReq", ApplicationName="mail", callbackUrl=url)["code"], 403)
        self.assertEqual(self.post("ServerAppRegistrationReq", ApplicationName="long", callbackUrl=url + "ü" * 200)["code"], 403)
        self.ipdc("aoi", "unblock", self.app)
        self.assertEqual(self.state(name), "Cancelled")
        self.assertEqual(self.post("serverAppDeregistrationReq", ApplicationID=self.app, Desc="TEMPORARY")["messageType"], "serverAppDeregistrationRes")
        self.send("paused", 418)
        self.assertEqual(self.post("ServerAppRegistrationReq", ApplicationName="mail", callbackUrl=url)["ServerApplicationId"], self.app)
        self.send("back")
        self.ipdc("aoi", "deregister", self.app, "--reason", "unpaid")
        self.assertEqual(posted(), {"messageType": "DeregisterServerAppReq", "ApplicationID": self.app, "desc": "PERMANENT", "Reason": "unpaid"})
        self.send("removed", 418)

    def test_callbacks_tell_states_and_upward_messages_and_nothing_of_the_subscriber(self) -> None:
        url, posted = self.callback()
        self.begin(DIRECT, callbackUrl=url)
        client = self.client(simBinding=True, IMSI="214070000000001", MSISDN="15550100")
        self.assertEqual(client.call("lightweightMessageDeliveryReq", ApplicationID=self.app, payload="early")["code"], 403)
        token = client.subscribe(self.app)
        self.assertEqual(client.call("lightweightMessageDeliveryReq", ApplicationID=self.app, payload='"up"')["code"], 202)
        self.assertEqual(posted(), {"messageType": "lightweightMessageDeliveryReq", "ApplicationID": self.app, "clientAppToken": token, "payload": '"up"'})
        name = self.send("down", notifyState=True)
        client.collect()
        self.assertEqual(posted(), {"messageType": "notificationStateInd", "notificationId": name, "clientAppToken": token, "state": "Client_Received"})

    def test_an_emergency_reaches_every_client_and_the_broadcast(self) -> None:
        self.begin(DIRECT + "always_on.idle = '2s'")
        listener, port = self.listener(socket.SOCK_DGRAM)
        awake, asleep = self.client(), self.client([channel("UDP", port)])
        asleep.fall_asleep()
        name = self.send("Tsunami", Priority="3", notificationId="wave-1")
        for heard in (awake.collect(), answer_on(listener)):
            self.assertEqual([(each["payload"], each["priority"], "clientAppToken" in each) for each in heard], [("Tsunami", 3, False)])
        self.assertIn("Tsunami", request("GET", self.url + "/v1/messages", None, self.admin)[1])
        self.assertEqual(self.post("notificationCancelReq", ApplicationID=self.app, notificationId="wave-1")["code"], 200)
        self.assertEqual(self.state(name), "Cancelled")

    def test_channels_fall_back_from_tcp_to_udp_to_a_wake_up(self) -> None:
        for through_auxiliary in (False, True):
            with self.subTest(through_auxiliary=through_auxiliary):
                self.setUp()
                self.begin("always_on.idle = '2s'\n" + ("" if through_auxiliary else DIRECT))
                network = {"MCC": "214", "MNC": "07"} if through_auxiliary and self.wakeup() else {}
                (tcp, tcp_port), (udp, udp_port) = self.listener(socket.SOCK_STREAM), self.listener(socket.SOCK_DGRAM)
                client = self.client([channel("UDP", udp_port, **network), channel("tcp", tcp_port, **network)])
                token = client.subscribe(self.app)
                self.assertEqual(client.socket.close_code(), 4774)
                for listener in (tcp, udp):
                    name = self.send(str(listener.type), clientAppToken=token)
                    self.assertEqual(answer_on(listener)[0]["payload"], str(listener.type))
                    self.eventually(lambda: self.state(name), "Client_Received")
                    tcp.close()
                self.send("x" * 2000, clientAppToken=token)
                self.assertEqual(json.loads(udp.recv(2000))["method"], "aoiClientWakeupReq")
                self.assertEqual(self.client([], clientId=client.id).payloads(), ["x" * 2000])

    def test_sms_is_the_last_resort_and_can_be_a_wake_up(self) -> None:
        (modem, modem_port), port = self.listener(socket.SOCK_DGRAM), free_port()
        smsc = self.spawn("node", os.path.join(os.path.dirname(os.path.abspath(__file__)), "..", "smsc.js"), str(port), str(modem_port), "trace.txt")
        assert smsc.stdout and smsc.stdout.readline() == "listening\n"
        self.begin(f"{DIRECT}always_on.idle = '2s'\nsmsc = {{ address = '127.0.0.1:{port}', system_id = 'a', source = 'Alerts' }}")
        for only_wakes, method in ((False, "notificationDeliveryReq"), (True, "aoiClientWakeupReq")):
            client = self.client([channel("TCP", free_port()), {"channelType": "pushOTA", "data": {"MSISDN": "15550100", "wakeUp": only_wakes}}])
            token = client.subscribe(self.app)
            self.assertEqual(client.socket.close_code(), 4774)
            self.send("by SMS", clientAppToken=token)
            pdu, last = b"", False
            while not last:
                segment = modem.recv(200)
                pdu += segment[1 + segment[0] :]
                last = segment[0] == 6 or segment[10] == segment[11]
            # A transaction ID, the type, the length of the headers, the headers, and the body.
            body = pdu[3 + pdu[2] :]
            self.assertEqual(json.loads(body if body.startswith(b"{") else gzip.decompress(body))["method"], method)
        self.assertEqual(self.client([], clientId=client.id).payloads(), ["by SMS"])

    def test_the_auxiliary_server_by_itself(self) -> None:
        url, (listener, port) = self.wakeup(), self.listener(socket.SOCK_DGRAM)
        wake = json.dumps({"messageType": "aoiClientWakeupReq", "IP": "127.0.0.1", "port": str(port)})
        self.assertEqual(request("POST", url, wake)[0], 401)
        self.assertEqual(request("POST", url, wake.replace("127.0.0.1", "127.0.0.2"), f"Bearer {SECRET}")[0], 403)
        self.assertEqual(json.loads(request("POST", url, wake, f"Bearer {SECRET}")[1]), {"messageType": "aoiClientWakeupRes", "code": 200, "desc": "OK"})
        self.assertIn(b"aoiClientWakeupReq", listener.recv(200))
        deliver = {"jsonrpc": "2.0", "id": 5, "method": "notificationDeliveryReq", "params": {"IP": "127.0.0.1", "Port": free_port(), "Notification": {"priority": 1}}}
        self.assertEqual(json.loads(request("POST", url, json.dumps(deliver), f"Bearer {SECRET}")[1])["error"]["code"], 503)
