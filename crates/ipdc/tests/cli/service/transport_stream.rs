//! The service as the feed of a modulator.

use super::*;

#[test]
fn a_handset_on_the_transport_stream_goes_on_through_a_crash_and_a_monitor_hears_it() {
    let output = format!("udp://239.255.74.1:{}", free_port());
    let mut served = Served::with(
        "",
        &format!("[link]\noutput = '{output}'\nstream = [{{ period = '200ms' }}]"),
    );
    let options = format!("--input {output} --bootstrap {}", served.bootstrap);
    let mut handset = Handset::start(&served.desk, &options);
    served.publish(text(1, "Flood"));
    handset.expect(&["loaded 3/1 v1", "active 3/1 v1"]);
    served.crash();
    served.publish(json!({ "id": 1, "action": "cancel" }));
    handset.expect(&["cancelled 3/1 v2"]);
    handset.expect_no_more();

    served.publish(text(2, "Quake"));
    let mut monitor = Running::start(
        served.command(&format!("monitor {options} --json --grace 1m --duration 1m")),
    );
    assert!(monitor.lines().next().unwrap().unwrap().contains("\"heard\""));
}

#[test]
fn it_is_not_ready_while_nothing_reads_its_pipe() {
    let desk = Desk::new();
    assert!(desk.program("mkfifo", "air.ts").status().unwrap().success());
    let served = Served::on(desk, "", "", "[link]\noutput = 'air.ts'");
    let is_ready =
        || served.request(Method::GET, "/health/ready").send().unwrap().status().is_success();
    for _ in 0..2 {
        assert!(eventually(|| !is_ready()));
        let _modulator = Running::start(served.desk.program("cp", "air.ts /dev/null"));
        assert!(eventually(is_ready));
    }
}

#[test]
fn a_monitor_follows_a_recording_that_is_emptied_or_moved_away() {
    let served = Served::with("", "[link]\noutput = 'air.ts'\nstream = [{ period = '200ms' }]");
    let options =
        format!("--input air.ts --bootstrap {} --json --grace 1m --duration 1m", served.bootstrap);
    let mut monitor = Running::start(served.command(&format!("monitor {options}")));
    let (mut lines, path) = (monitor.lines(), served.desk.path("air.ts"));
    for id in 1..=3 {
        served.publish(text(id, "Flood"));
        assert!(lines.next().unwrap().unwrap().contains("\"heard\""));
        match id {
            1 => std::fs::write(&path, "").unwrap(),
            _ => std::fs::rename(&path, served.desk.path("old.ts")).unwrap(),
        }
        assert!(eventually(|| path.exists()));
    }
}
