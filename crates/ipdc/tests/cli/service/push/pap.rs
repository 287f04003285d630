use super::*;

const ANN: &str = "ann/TYPE=USER";
const BOB: &str = "bob/TYPE=USER";

fn gateway(push: &str, users: &[(&str, &[String])]) -> Served {
    let users: String =
        users.iter().map(|(name, recipients)| format!("{name} = {recipients:?}\n")).collect();
    Served::with(
        &format!(
            "{ALLOW}\n{push}\n[pap]\nlocations = {{ 262-01-00A1 = ['channel:pdn'] }}\n[pap.users]\n{users}"
        ),
        "",
    )
}

fn udp(terminal: &Terminal) -> String {
    format!("udp://127.0.0.1:{}", terminal.port())
}

fn http(port: u16) -> String {
    format!("http://127.0.0.1:{port}")
}

#[test]
fn it_is_off_until_configured_and_then_needs_its_scope() {
    expect(404, Served::new().request(Method::POST, "/pap"));
    let served = gateway("", &[("all", &["channel:pdn".into()])]);
    expect(401, served.request(Method::POST, "/pap").basic_auth("admin", Some("guess")));
    expect(
        403,
        served
            .request(Method::POST, "/pap")
            .bearer_auth(served.desk.run("token create reader").trim()),
    );

    // One initiator knows nothing of another's pushes.
    assert_eq!(served.submit("a", "", &to(&["all/TYPE=USER"])), "1001");
    let request = served
        .request(Method::POST, "/pap")
        .bearer_auth(served.desk.run("token create other --scope push").trim());
    assert_eq!(
        values(&expect_text(202, request.body("<pap><cancel-message push-id='a'/></pap>")), "code"),
        ["2004"]
    );
}

#[test]
fn a_user_with_two_terminals_gets_two_pushes_and_the_initiator_one_result() {
    let (terminals, mut failures) = ([Terminal::new(), Terminal::new()], 1..);
    let initiator = Mock::new(move |_| {
        if failures.next() == Some(1) {
            "302 Found\r\nLocation: /elsewhere\r\n\r\n"
        } else {
            "202 Accepted\r\n\r\n"
        }
        .into()
    });
    let served = gateway("", &[("ann", &terminals.each_ref().map(udp))]);
    assert_eq!(served.submit("a", &initiator.notify(), &to(&["ann/type=user"])), "1001");
    assert_eq!(terminals.each_ref().map(Terminal::text), ["a", "a"]);
    let [(_, first), (head, second)] = [initiator.post(), initiator.post()];
    assert!(
        first == second && head.starts_with("POST /results "),
        "it is sent again, and not where it was redirected"
    );
    let result = String::from_utf8(first).unwrap();
    for (name, value) in [
        ("push-id", "a"),
        ("message-state", "delivered"),
        ("delivery-method", "unconfirmed"),
        ("address-value", "WAPPUSH=ann/type=user@ppg.example"),
    ] {
        assert_eq!(values(&result, name), [value]);
    }
    assert_eq!(values(&served.ask("cancel-message", "a", ""), "code"), ["2008"]);
    assert_eq!(served.submit("a", "", &to(&[ANN])), "2007");
}

#[test]
fn each_refusal_has_its_code() {
    let served = gateway("[smsc]\naddress = '127.0.0.1:1'", &[("ann", &[udp(&Terminal::new())])]);
    let (ann, quality) = (to(&[ANN]), |attributes: &str| {
        format!("{}<quality-of-service {attributes}/>", to(&[ANN]))
    });
    for (code, attributes, children) in [
        ("2000", "colour='red'", ann.clone()),
        ("2000", "deliver-after-timestamp='soon'", ann.clone()),
        ("2000", "", String::new()),
        ("2000", "", quality("priority='urgent'")),
        ("2000", "ppg-notify-requested-to='file:///etc/passwd'", ann.clone()),
        ("2001", "ppg-notify-requested-to='http://127.0.0.2/'", ann.clone()),
        ("2001", "", to(&[ANN, "127.0.0.2/TYPE=IPv4"])),
        ("2001", "", to(&["+15560100/TYPE=PLMN"])),
        ("2002", "", to(&["1.2.3/TYPE=IPv4"])),
        ("2002", "", to(&["12345678/TYPE=MAN"])),
        ("2003", "", to(&[BOB])),
        ("2004", "replace-push-id='none'", ann.clone()),
        ("3003", "deliver-before-timestamp='2001-01-01T00:00:00Z'", ann.clone()),
        (
            "3007",
            "",
            to(&["+15550100/TYPE=PLMN"]) + "<quality-of-service delivery-method='confirmed'/>",
        ),
        ("3009", "", quality("network='IDEN' network-required='true'")),
        ("3010", "", quality("bearer='SMS' bearer-required='true'")),
        ("3010", "", quality("bearer='SIP' bearer-required='true'")),
        ("3010", "", to(&["sip%3Aann%40example.org/TYPE=URI"])),
    ] {
        assert_eq!(served.submit("a", attributes, &children), code, "{attributes} {children}");
    }
    assert_eq!(served.states("a"), "unknown");
    assert_eq!(served.submit_entity("push-id='a'", &ann, "\r\ntext\r\n--b\r\n\r\n<rdf/>"), "3004");
    for (body, code) in [
        ("<pap><push-message/></pap>", "2000"),
        ("\"<&\0", "2000"),
        ("<!DOCTYPE pap PUBLIC '-//OMA//DTD PAP 3.0//EN' 'a'><pap/>", "3002"),
    ] {
        let answer = served.pap(body.into());
        assert!(
            answer.contains("<badmessage-response") && values(&answer, "code") == [code],
            "{answer}"
        );
    }
    assert!(served.pap("<!DOCTYPE pap PUBLIC '-//WAPFORUM//DTD PAP//EN' 'a'><pap><cancel-message push-id='a'/></pap>".into()).contains("pap_1.0.dtd"));

    // What shows only when it is transformed is reported as its state.
    assert_eq!(
        served.submit_entity("push-id='a'", &ann, "Content-Type: text/vnd.wap.si\r\n\r\n<sl/>"),
        "1001"
    );
    assert_eq!(served.settled("a"), "undeliverable");
    assert_eq!(values(&served.ask("statusquery-message", "a", ""), "code"), ["3006"]);
}

#[test]
fn a_callback_by_name_is_judged_by_the_addresses_of_the_name() {
    let initiator = Mock::accepting();
    let notify = initiator.notify().replace("127.0.0.1", "localhost");
    let submit = |allow| {
        let served = Served::with(
            &format!("[push]\nallow = [{allow}]\n[pap.users]\nall = ['channel:pdn']"),
            "",
        );
        (served.submit("a", &notify, &to(&["all/TYPE=USER"])), served)
    };
    assert_eq!(submit("").0, "2001");
    let (code, _served) = submit("'127.0.0.1'");
    assert_eq!(
        (code.as_str(), values(&initiator.text(), "message-state")),
        ("1001", vec!["delivered"])
    );
}

#[test]
fn what_waits_can_be_cancelled_and_replaced_for_each_address() {
    let (ann, bob, initiator) = (Terminal::new(), Terminal::new(), Mock::accepting());
    let served = gateway("", &[("ann", &[udp(&ann)]), ("bob", &[udp(&bob)])]);
    let later = format!("deliver-after-timestamp='{}'", in_seconds(3600));
    served.submit("old", &format!("{later} {}", initiator.notify()), &to(&[ANN, BOB]));
    assert_eq!(
        values(
            &served.ask("cancel-message", "old", &to(&["ann/type=user", "eve/TYPE=USER"])),
            "code"
        ),
        ["1000", "2003"]
    );
    assert_eq!(values(&initiator.text(), "message-state"), ["cancelled"]);
    assert_eq!(served.states("old"), "cancelled pending");

    served.submit("some", "replace-push-id='old' replace-method='pending-only'", &to(&[ANN, BOB]));
    assert_eq!((bob.text(), served.states("old")), ("some".into(), "cancelled cancelled".into()));
    served.submit("all", "replace-push-id='some' replace-method='all'", &to(&[ANN, BOB]));
    assert_eq!([ann.text(), bob.text()], ["all", "all"]);
}

#[test]
fn what_is_accepted_survives_a_crash_and_does_not_go_too_early() {
    let ann = Terminal::new();
    let mut served = gateway("", &[("ann", &[udp(&ann)])]);
    let time = in_seconds(4);
    for priority in ["low", "high", "medium"] {
        served.submit(
            priority,
            &format!("deliver-after-timestamp='{time}'"),
            &format!("{}<quality-of-service priority='{priority}'/>", to(&[ANN])),
        );
    }
    served.crash();
    let mut pdus = [(); 3].map(|()| ann.text());
    assert!(in_seconds(0) >= time);
    pdus.sort();
    assert_eq!(pdus, ["high", "low", "medium"]);
}

#[test]
fn ota_http_confirms_deflates_and_brings_the_response() {
    let terminal = Mock::new(|head| {
        match head {
        _ if head.starts_with("OPTIONS /wappush ") => "204 No Content\r\nX-Wap-Push-Accept: text/plain, a/<b>\r\nX-Wap-Push-Accept-Encoding: deflate\r\n\r\n".into(),
        _ if head.contains("response") => "200 OK\r\nX-Wap-Push-Status: 400\r\nContent-Type: text/plain\r\n\r\nI am safe".into(),
        _ => "204 No Content\r\nX-Wap-Push-Status: 237\r\n\r\n".into(),
    }
    });
    let (initiator, text) = (Mock::accepting(), "Flood! ".repeat(50));
    let served = gateway("", &[("ann", &[http(terminal.port)])]);
    let with = |method| format!("{}<quality-of-service delivery-method='{method}'/>", to(&[ANN]));
    served.submit_entity(
        &format!("push-id='a' {}", initiator.notify()),
        &with("confirmed-with-response"),
        &format!("X-Wap-Application-Id: x-wap-application:mms.ua\r\n\r\n{text}"),
    );
    let (head, body) = terminal.post();
    let start = body.windows(4).position(|each| each == b"\r\n\r\n").unwrap() + 4;
    assert!(head.starts_with("POST /wappush ") && head.contains("Content-Type: application/http"));
    let inner = format!(
        "HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\nContent-Length: {}\r\nX-Wap-Application-Id: 4\r\nContent-Encoding: deflate\r\n\r\n",
        body.len() - start
    );
    assert_eq!(String::from_utf8_lossy(&body[..start]), inner);
    assert_eq!(
        ipdc_wire::Compression::Zlib.decompress(&body[start..], "", 1000).unwrap(),
        text.as_bytes()
    );
    let result = initiator.text();
    assert!(
        values(&result, "delivery-method") == ["confirmed"]
            && result.contains("text/plain\r\n\r\nI am safe\r\n--"),
        "{result}"
    );

    served.submit("b", &initiator.notify(), &with("confirmed"));
    let result = initiator.text();
    assert_eq!(
        [values(&result, "message-state"), values(&result, "code")],
        [["aborted"], ["5237"]]
    );
    assert!(
        served
            .pap(format!("<pap><ccq-message query-id='q'>{}</ccq-message></pap>", to(&[ANN])))
            .contains("<rdf:li>a/&lt;b")
    );
}

#[test]
fn a_dead_recipient_delays_no_other_and_its_pushes_end() {
    // It is connected to, and never answers.
    let (mute, alive) = (
        TcpListener::bind("127.0.0.1:0").unwrap(),
        Mock::new(|_| "204 No Content\r\nX-Wap-Push-Status: 400\r\n\r\n".into()),
    );
    let users = [
        ("ann", &[http(mute.local_addr().unwrap().port())][..]),
        ("bob", &[http(alive.port)]),
        ("gone", &[http(free_port())]),
    ];
    let served = gateway("timeout = '10m'", &users);
    for n in 0..600 {
        served.submit(&n.to_string(), "", &to(&[ANN]));
    }
    served.submit("b", "", &to(&[BOB]));
    assert_eq!(served.settled("b"), "delivered");

    let gone = to(&["gone/TYPE=USER"]);
    served.submit("once", "", &format!("{gone}<quality-of-service delivery-method='oneshot'/>"));
    assert_eq!(served.settled("once"), "undeliverable");
}

#[test]
fn a_cell_is_reached_by_broadcast() {
    let served = gateway("", &[]);
    let mut handset = served.receiver("--out out");
    served.submit("Flood", "", &to(&["262-01-00a1-7f03/TYPE=PLMN-CGI"]));
    let loaded = handset.next().unwrap();
    let id = loaded.strip_prefix("loaded 256/").unwrap().replace(" v", "-");
    assert_eq!(served.desk.read(&format!("out/256-{id}.txt")), b"Flood");
    assert_eq!(served.settled("Flood"), "delivered");
}

#[test]
fn a_push_that_is_replaced_during_an_attempt_is_not_tried_again() {
    let (ann, listener) = (Terminal::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    let served = gateway(
        "",
        &[
            ("ann", &[udp(&ann), http(listener.local_addr().unwrap().port())]),
            ("bob", &[http(listener.local_addr().unwrap().port())]),
        ],
    );
    served.submit("old", "", &to(&[ANN, BOB]));
    let attempts = [(); 2].map(|()| listener.accept().unwrap());
    assert_eq!(ann.text(), "old");
    // One of Ann's terminals still waits, so she gets the new push.
    served.submit("new", "replace-push-id='old' replace-method='pending-only'", &to(&[ANN, BOB]));
    assert_eq!(ann.text(), "new");
    drop(attempts);
    assert_eq!(served.settled("old"), "delivered cancelled");
}

#[test]
fn a_cancel_finds_every_spelling_of_its_address() {
    let served = gateway("", &[("ann", &[udp(&Terminal::new())])]);
    served.submit(
        "a",
        &format!("deliver-after-timestamp='{}'", in_seconds(3600)),
        &to(&[ANN, "%61nn/type=user"]),
    );
    served.ask("cancel-message", "a", &to(&[ANN]));
    assert_eq!(served.states("a"), "cancelled cancelled");
}

#[test]
fn a_confirmed_push_that_is_taken_and_never_answered_ends_as_timeout() {
    let (_hold, held) = mpsc::channel::<()>();
    let terminal = Mock::new(move |head| {
        if head.starts_with("POST") {
            held.recv().ok();
        }
        "204 No Content\r\n\r\n".into()
    });
    let served = gateway("timeout = '1s'", &[("ann", &[http(terminal.port)])]);
    served.submit(
        "a",
        "",
        &format!("{}<quality-of-service delivery-method='confirmed'/>", to(&[ANN])),
    );
    assert_eq!(served.settled("a"), "timeout");
}

#[test]
fn a_request_is_read_however_it_was_saved() {
    let terminal = Terminal::new();
    let served = Served::with(&format!("{ALLOW}\n[pap]\nwsp_port = {}", terminal.port()), "");
    let control = format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<pap>\n<push-message push-id='río'>{}\n\
         <quality-of-service priority='high' delivery-method='unconfirmed'/></push-message></pap>",
        to(&["127.0.0.1/TYPE=IPv4"])
    );
    for (number, (form, bytes)) in
        crate::encodings::saved_forms(&control, &["high", "unconfirmed", "IPv4"])
            .into_iter()
            .enumerate()
    {
        let body = [
            b"--b\r\nContent-Type: application/xml\r\n\r\n",
            &bytes[..],
            b"\r\n--b\r\n\r\na\r\n--b--\r\n",
        ]
        .concat();
        let request = served.request(Method::POST, "/pap").bearer_auth(&served.token).body(body);
        let reply =
            expect_text(202, request.header("Content-Type", "multipart/related; boundary=b"));
        // Each after the first is understood to be the same push.
        assert_eq!(
            (values(&reply, "push-id"), values(&reply, "code")),
            (vec!["río"], vec![if number == 0 { "1001" } else { "2007" }]),
            "{form}"
        );
    }
}
