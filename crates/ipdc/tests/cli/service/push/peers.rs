//! The gateway among programs from others.

use super::*;
use crate::peers::tshark;

const PHONE: &str = "+15550100/TYPE=PLMN";
const HOST: &str = "127.0.0.1/TYPE=IPv4";

fn gateway(terminal: &Terminal) -> Served {
    Served::with(&format!("{ALLOW}\n[pap]\nwsp_port = {}", terminal.port()), "")
}

pub(crate) struct Smsc {
    _process: Running,
    lines: std::io::Lines<BufReader<std::process::ChildStdout>>,
}

impl Smsc {
    pub(crate) fn start(desk: &Desk, [port, modem]: [u16; 2], mishaps: &str) -> Self {
        let mut command = desk.program("node", "");
        command
            .arg(repository("crates/ipdc/tests/smsc.js"))
            .args(format!("{port} {modem} trace.txt {mishaps}").split_whitespace());
        let mut process = Running::start(command);
        let mut smsc = Self { lines: process.lines(), _process: process };
        smsc.next("listening");
        smsc
    }

    /// The rest of the next line that begins so.
    pub(crate) fn next(&mut self, word: &str) -> String {
        self.lines
            .find_map(|line| Some(line.unwrap().strip_prefix(word)?.trim().to_owned()))
            .expect("node finds the package smpp")
    }
}

pub(in crate::service) fn with_smsc(port: u16, more: &str) -> Served {
    Served::with(
        &format!(
            "{ALLOW}\n[pap]\n[smsc]\naddress = '127.0.0.1:{port}'\nsystem_id = 'ipdc'\npassword = 'secret'\nsource = 'Alerts'\n{more}"
        ),
        "",
    )
}

#[test]
#[ignore = "needs Kannel's test_ppg and tshark"]
fn kannel_submits_and_tshark_reads_the_push() {
    let terminal = Terminal::new();
    let served = gateway(&terminal);
    let control = format!(
        "<?xml version=\"1.0\"?>\n<!DOCTYPE pap PUBLIC \"-//WAPFORUM//DTD PAP//EN\" \"http://www.wapforum.org/DTD/pap_1.0.dtd\">\n\
         <pap><push-message push-id=\"a@pi\">{}</push-message></pap>",
        to(&[HOST])
    );
    served.desk.write("pap.xml", control).write(
        "si.xml",
        "<si><indication href='http://www.example.org/flood'>Flood</indication></si>",
    );
    let line = format!(
        "-a mms -n -e base64 {}/pap?username=pi&password={} si.xml pap.xml",
        served.url, served.token
    );
    let output = served.desk.program("/usr/lib/kannel/test/test_ppg", &line).output().unwrap();
    let log = String::from_utf8_lossy(&output.stderr);
    assert!(log.contains("and type push response") && log.contains("1 succeeded"), "{log}");

    served.submit_entity("push-id='b'", &to(&[HOST]), "Content-Type: text/plain; charset=utf-8\r\nX-Wap-Application-Id: urn:example:a\r\nCache-Control: no-transform\r\nX-Own: a\r\n\r\nFlood");
    let mut pdus = vec![terminal.pdu(), terminal.pdu()];
    expect_text(
        200,
        dvb::register(&served, "Mixed", &format!("udp://127.0.0.1:{}", terminal.port())),
    );
    served.publish(text(1, "Flood"));
    pdus.push(terminal.pdu());
    let dump: String = pdus
        .iter()
        .map(|pdu| {
            format!("0000 {}\n", pdu.iter().map(|byte| format!("{byte:02x} ")).collect::<String>())
        })
        .collect();
    stdout(
        served
            .desk
            .write("dump.txt", dump)
            .program("text2pcap", "-u 9200,2948 dump.txt wsp.pcap")
            .output()
            .unwrap(),
    );
    assert_eq!(
        tshark(&served.desk, "wsp.pcap", "-Y _ws.malformed||_ws.expert.severity>=warning"),
        [""; 0]
    );
    // It misnames an application ID of two bytes, taking their count for the code: 0x9050 is "wml.ua".
    let decoded = tshark(&served.desk, "wsp.pcap", "-V").join("\n");
    for text in [
        "application/vnd.wap.sic",
        "x-wap-application:mms.ua",
        "'example.org/flood'",
        "charset=UTF-8",
        "urn:example:a",
        "no-transform",
        "X-Own: a",
        "Content-Encoding: gzip",
    ] {
        assert!(decoded.contains(text), "{text} is not in {decoded}");
    }
}

#[test]
#[ignore = "needs wbxml2xml, and the SI and SL files in ../shared"]
fn shared_indications_are_read_back_by_wbxml2xml() {
    fn outline(element: &ipdc_wire::xml::Element) -> String {
        let children: String = element.children().iter().map(outline).collect();
        format!(
            "{} {:?} {} [{children}]",
            element.name(),
            Vec::from_iter(element.attributes()),
            element.text()
        )
    }
    let read = |xml: &[u8]| {
        outline(&ipdc_wire::xml::Element::parse(xml, &mut Default::default()).unwrap())
    };
    let terminal = Terminal::new();
    let served = gateway(&terminal);
    let own = ("co", "<co><invalidate-object uri='https://www.example.org/a'/><invalidate-service uri='/b'/></co>".to_owned());
    let public = ["si", "sl"].into_iter().flat_map(|kind| {
        files_in(&format!("../shared/inputs/{kind}"), ".xml")
            .into_iter()
            .map(move |path| (kind, std::fs::read_to_string(path).unwrap()))
    });
    for (n, (kind, xml)) in public.chain([own]).enumerate() {
        assert_eq!(
            served.submit_entity(
                &format!("push-id='{n}'"),
                &to(&[HOST]),
                &format!("Content-Type: text/vnd.wap.{kind}\r\n\r\n{xml}")
            ),
            "1001"
        );
        stdout(
            served
                .desk
                .write("a.wbxml", &terminal.pdu()[6..])
                .program("wbxml2xml", "-o a.xml a.wbxml")
                .output()
                .unwrap(),
        );
        assert_eq!(read(&served.desk.read("a.xml")), read(xml.as_bytes()));
    }
}

#[test]
#[ignore = "needs the PAP files in ../shared"]
fn shared_requests_of_other_initiators_are_understood() {
    let (terminal, initiator) = (Terminal::new(), Mock::accepting());
    let users = format!(
        "[pap.users]\n'a:100' = ['udp://127.0.0.1:{0}']\n'a:7874' = ['udp://127.0.0.1:{0}']",
        terminal.port()
    );
    let served = Served::with(
        &format!(
            "{ALLOW}\n[smsc]\naddress = '127.0.0.1:{}'\n[pap]\nwsp_port = {}\n{users}",
            free_port(),
            terminal.port()
        ),
        "",
    );
    let notify = format!("http://127.0.0.1:{}/", initiator.port);
    for (name, id, codes) in [
        ("blackberry-push-notify.txt", "1", &["1001"][..]),
        ("blackberry-replace.txt", "2", &["1001"]),
        ("blackberry-status.txt", "2", &["1000"]),
        ("blackberry-cancel.txt", "2", &["1000", "2008"]),
        ("kannel-ip.xml", "3", &["1001"]),
        ("kannel-sms.xml", "4", &["1001"]),
    ] {
        let template = std::fs::read_to_string(repository("../shared/inputs/pap").join(name))
            .unwrap()
            .replace("9fjeo39jf084", id);
        let fields = [
            ("boundary", "b"),
            ("pushid", id),
            ("replaceid", "1"),
            ("notifyURL", &notify),
            ("pin", "a"),
            ("email", "a"),
            ("deliveryMethod", "unconfirmed"),
            ("headers", "Content-Type: text/plain"),
            ("content", "Flood"),
        ];
        let body = fields
            .iter()
            .fold(template, |text, (name, value)| text.replace(&format!("$({name})"), value));
        let answer = served.pap(if name.starts_with("kannel") {
            multipart(&body, "\r\nFlood")
        } else {
            body
        });
        assert!(codes.contains(&values(&answer, "code")[0]), "{name}: {answer}");
    }
    assert_eq!(terminal.text(), "Flood");
}

#[test]
#[ignore = "needs node with npm's smpp, and tshark"]
fn an_smsc_takes_every_segment_across_an_outage_a_dropped_link_and_throttling() {
    let ports = [free_port(), free_port()];
    let mut served = with_smsc(ports[0], "window = 2\nreceipts = true\nenquire_link = '300ms'");
    let text = "0123456789".repeat(60);
    assert_eq!(
        served.submit_entity("push-id='long'", &to(&[PHONE]), &format!("\r\n{text}")),
        "1001"
    );
    served.crash();
    assert_eq!(served.states("long"), "pending");

    let mut smsc = Smsc::start(&served.desk, ports, "- - drop - throttle");
    assert_eq!(smsc.next("bind"), "ipdc secret 34");
    smsc.next("answered");
    let (mut segments, mut widest) = (std::collections::BTreeMap::new(), 0);
    while segments.len() < 5 {
        let line = smsc.next("submit 15550100");
        let (unanswered, data) = line
            .split_once(' ')
            .map(|(count, data)| (count.parse::<u8>().unwrap(), from_hex(data)))
            .unwrap();
        assert_eq!((&data[..9], data[10]), (&from_hex("0b 0504 0b84 23f0 0003")[..], 5));
        widest = widest.max(unanswered);
        segments.insert(data[11], data[12..].to_vec());
    }
    assert_eq!(widest, 2);
    assert_eq!(segments.into_values().flatten().skip(6).collect::<Vec<_>>(), text.as_bytes());
    assert_eq!(served.settled("long"), "delivered");
    served.submit("full", "", &to(&["+15550198/TYPE=PLMN"]));
    served.submit("absent", "", &to(&["+15550199/TYPE=PLMN"]));
    assert_eq!(served.settled("absent"), "undeliverable");
    smsc.next("enquired");

    drop(smsc);
    stdout(
        served.desk.program("text2pcap", "-D -T 40000,2775 trace.txt smpp.pcap").output().unwrap(),
    );
    let read = |options: &str| {
        tshark(&served.desk, "smpp.pcap", &format!("-d tcp.port==2775,smpp {options}"))
    };
    assert_eq!(read("-Y _ws.malformed||_ws.expert.severity>=error"), [""; 0]);
    let decoded = read("-V").join("\n");
    for text in [
        "Bind_transceiver",
        "Submit_sm",
        "Deliver_sm - resp",
        "Enquire_link",
        "Alerts",
        "(2948)",
        "PDU Type: Push",
    ] {
        assert!(decoded.contains(text), "{text} is not in {decoded}");
    }
}

#[test]
#[ignore = "needs node with npm's smpp"]
fn an_emergency_goes_by_sms_ahead_of_a_backlog_and_a_handset_puts_it_together() {
    let ports = [free_port(), free_port()];
    let served = with_smsc(ports[0], "");
    served.publish(text(1, "Flood"));
    let options = format!(
        "--bootstrap 224.0.23.14:{} --push 127.0.0.1:{} --msisdn +15550142 --push-url {}/ia/pdn",
        free_port(),
        ports[1],
        served.url
    );
    let mut handset = Handset::start(&served.desk, &options);
    handset.expect(&["loaded 3/1 v1", "active 3/1 v1"]);

    // While the SMSC is away. Only the newest version of the emergency is left to send.
    (0..100).for_each(|n| {
        _ = served.submit(
            &n.to_string(),
            "",
            &format!("{}<quality-of-service priority='low'/>", to(&[PHONE])),
        )
    });
    served.submit(
        "high",
        "",
        &format!("{}<quality-of-service priority='high'/>", to(&["+15550101/TYPE=PLMN"])),
    );
    served.publish(text(2, "Quake"));
    served.publish(text(2, "Quake, strong"));

    let mut smsc = Smsc::start(&served.desk, ports, "");
    let first: Vec<_> = (0..32).map(|_| smsc.next("submit")[..8].to_owned()).collect();
    assert!(
        ["15550142", "15550101"].iter().all(|number| first.contains(&(*number).to_owned())),
        "{first:?}"
    );
    handset.expect(&["loaded 3/2 v2", "active 3/2 v2"]);
    handset.expect_no_more();
}

fn from_hex(digits: &str) -> Vec<u8> {
    digits
        .replace(' ', "")
        .as_bytes()
        .chunks(2)
        .map(|pair| u8::from_str_radix(str::from_utf8(pair).unwrap(), 16).unwrap())
        .collect()
}
