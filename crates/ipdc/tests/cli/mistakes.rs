//! A slip of the hand sounds no alarm, and destroys nothing.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use super::live::{Running, free_port};
use super::*;

fn log_of(desk: &Desk, line: &str) -> String {
    let output = desk.command(line).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stderr).unwrap()
}

fn cap(status: &str, message_type: &str) -> String {
    format!(
        "<alert xmlns='urn:oasis:names:tc:emergency:cap:1.2'><identifier>a</identifier><sender>s</sender>\
         <sent>2026-01-01T06:00:00+00:00</sent><status>{status}</status><msgType>{message_type}</msgType>\
         <references>s,typo,2026-01-01T05:00:00+00:00</references><info><event>Flood</event></info></alert>"
    )
}

#[test]
fn what_was_not_meant_as_a_warning_is_refused_unless_its_content_type_is_given() {
    let desk = Desk::new();
    for (name, content, cause) in [
        ("serve.toml.bak", "[smsc]\npassword = 'secret'", "looks like a configuration"),
        ("flood.txt", "id = 7\ntext = 'Flood'", "looks like a message file"),
        ("flood.xml", &cap("Actual", "Alert")[1..], "CAP alert that is damaged"),
    ] {
        let line = format!("send {name} --output air.pcap");
        let (status, error) = desk.write(name, content).fail(&line);
        assert!(status == 1 && error.contains(name) && error.contains(cause), "{error}");
        assert_eq!(desk.fail(&format!("check {name}")).1, error);
        desk.run(&format!("{line} --content-type text/plain"));
    }
    desk.write("cancel.xml", cap("Actual", "Cancel"))
        .write("m.toml", "payload = 'cancel.xml'")
        .write("blank.txt", "\r\n");
    for line in ["cancel.xml --force", "m.toml --force", "blank.txt", "--id 77"] {
        assert_eq!(desk.fail(&format!("send {line} --output air.pcap")).0, 1, "{line}");
    }
}

#[test]
fn a_folders_litter_is_skipped_aloud_and_an_unknown_code_page_is_warned_of() {
    let desk = Desk::new();
    let litter = ["Thumbs.db", "a.txt~", "a.txt.bak", ".DS_Store", "~$a.docx"];
    for name in litter {
        desk.write(&format!("alerts/{name}"), "old");
    }
    let log = log_of(
        desk.write("alerts/a.txt", b"\xCF\xEE\xF2\xEE\xEF"),
        "send alerts --output air.pcap",
    );
    assert!(litter.iter().all(|name| log.contains(&format!("{name}: is skipped"))), "{log}");
    assert!(log.contains("a.txt: is not UTF-8"), "{log}");
    assert_eq!(desk.json("receive --input air.pcap").len(), 2);
    let declared =
        "send alerts/a.txt --content-type text/plain;charset=windows-1251 --output air.pcap";
    assert!(!log_of(&desk, declared).contains("warning"));
}

#[test]
fn an_output_destroys_no_file_of_another_kind() {
    let desk = Desk::new();
    desk.write("a.txt", "Flood").write("notes.txt", "keep");
    for option in ["--output notes.txt", "--output air.pcap --sdp-out notes.txt"] {
        assert!(desk.fail(&format!("send a.txt {option}")).1.contains("is not written over"));
    }
    assert_eq!(desk.read("notes.txt"), b"keep");
    for _ in 0..2 {
        desk.run("send a.txt --output air.pcap --sdp-out air.sdp");
    }
}

#[test]
fn check_says_what_send_would_do_and_stores_nothing() {
    let desk = Desk::new();
    let printed = desk.write("drill.cap", cap("Exercise", "Alert")).run("check drill.cap");
    let refusal = desk.fail("send drill.cap --output air.pcap").1;
    assert!(
        printed.contains("send would refuse")
            && printed.contains(&refusal["error: drill.cap: ".len()..])
    );

    desk.write("a.toml", "id = 7\ntext = 'Flod'\nfilters = ['1=7']")
        .write("b.toml", "id = 7\ntext = 'Flood'");
    desk.run("send a.toml --state sent.json --output air.pcap");
    let before = desk.read("sent.json");
    let printed = desk.run("check b.toml --state sent.json");
    assert!(
        printed.contains("send would launch 3/7 version 2,") && printed.ends_with("for 1=7\n"),
        "{printed}"
    );
    assert_eq!(desk.read("sent.json"), before);
}

#[test]
fn a_cancel_beside_a_running_send_stops_that_ones_launch_and_each_hears_the_other() {
    let desk = Desk::new();
    let bootstrap = format!("224.0.23.14:{}", free_port());
    let config = format!(
        "bootstrap.address = '{bootstrap}'\n[[channel]]\nname = 'a'\nflute = '239.255.75.1:{}'",
        free_port()
    );
    desk.write("c.toml", config).write("a.txt", "Flood");
    let mut first = desk.command("send a.txt --id 7 --config c.toml --duration 2m");
    let mut first = Running(first.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap());
    let mut log = BufReader::new(first.0.stderr.take().unwrap()).lines().map(Result::unwrap);
    assert!(log.any(|line| line.contains("sending on")));

    let _second =
        Running::start(desk.command("send --id 7 --action cancel --config c.toml --duration 2m"));
    let mut awaited = vec!["another headend is sending", "replaced 3/7 by a cancel"];
    while !awaited.is_empty() {
        let line = log.next().unwrap();
        awaited.retain(|words| !line.contains(words));
    }
    assert_eq!(desk.run(&format!("receive --bootstrap {bootstrap} --duration 2s --quiet")), "");
}

#[test]
fn a_state_file_is_written_through_its_link_and_a_capture_is_marked_in_it() {
    let desk = Desk::new();
    desk.write("a.txt", "Flood").run("send a.txt --id 7 --state real.json --output air.pcap");
    std::os::unix::fs::symlink("real.json", desk.path("link.json")).unwrap();
    desk.run("send --id 7 --action cancel --state link.json --output air.pcap");
    let state: Value = serde_json::from_slice(&desk.read("real.json")).unwrap();
    let sent = &state["types"]["3"]["messages"]["7"];
    assert_eq!((&sent["version"], &sent["is_captured"]), (&2.into(), &true.into()));
}

#[test]
fn a_stale_alert_holds_up_no_other_file_and_a_feed_cannot_be_forced() {
    let desk = Desk::new();
    let expired = cap("Actual", "Alert")
        .replace("</info>", "<expires>2026-01-02T00:00:00+00:00</expires></info>");
    desk.write("old.cap", &expired);
    let events = desk.round_trip("old.cap examples/flood.cap", "");
    let headlines: Vec<_> = events
        .iter()
        .filter(|each| each["event"] == "active")
        .map(|each| &each["headline"])
        .collect();
    assert_eq!(headlines, ["Example: the river has topped its banks"]);

    let entries = [expired, cap("Actual", "Cancel")]
        .map(|alert| format!("<entry><content>{alert}</content></entry>"));
    desk.write(
        "feed.xml",
        format!("<feed xmlns='http://www.w3.org/2005/Atom'>{}</feed>", entries.concat()),
    );
    for line in ["send feed.xml --force --output air.pcap", "check feed.xml --force"] {
        assert!(desk.fail(line).1.contains("is for one alert at a time"), "{line}");
    }
}
