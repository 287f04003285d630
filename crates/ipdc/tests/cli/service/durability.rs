use std::collections::BTreeSet;
use std::sync::mpsc;

use super::*;

#[test]
fn no_acknowledged_message_is_lost_or_shown_twice_across_crashes() {
    const EACH: u16 = 40;
    let mut served = Served::new();
    let mut handset = served.receiver("");
    served.publish(text(1000, "Flood"));
    handset.expect(&["loaded 3/1000 v1", "active 3/1000 v1"]);
    served.run("cancel 1000");
    handset.expect(&["cancelled 3/1000 v2"]);

    let (acknowledge, acknowledged) = mpsc::sync_channel(0);
    for first in (0..3).map(|publisher| publisher * EACH) {
        let (request, acknowledge) = (served.api(Method::POST, "messages"), acknowledge.clone());
        std::thread::spawn(move || {
            for id in first..first + EACH {
                let attempt = || {
                    request
                        .try_clone()
                        .unwrap()
                        .header("Idempotency-Key", id)
                        .json(&text(id, "Flood"))
                        .send()?
                        .error_for_status()
                };
                while attempt().is_err() {
                    std::thread::yield_now();
                }
                acknowledge.send(()).unwrap();
            }
        });
    }
    drop(acknowledge);
    // Two of the three publishers are in mid-request each time.
    acknowledged.iter().step_by(17).for_each(|()| served.crash());

    let expected: BTreeSet<_> = (0..3 * EACH)
        .flat_map(|id| [format!("loaded 3/{id} v1"), format!("active 3/{id} v1")])
        .collect();
    assert_eq!(expected.iter().map_while(|_| handset.next()).collect::<BTreeSet<_>>(), expected);
    served.crash();
    let mut latecomer = served.receiver("");
    assert_eq!(expected.iter().map_while(|_| latecomer.next()).collect::<BTreeSet<_>>(), expected);
    served.run("launch 1000");
    handset.expect(&["active 3/1000 v3"]);
    handset.expect_no_more();
}

#[test]
fn a_full_disk_is_an_error_and_no_loss() {
    // A limit on the size of files fails a write as a full disk does, and needs no root.
    let mut served = Served::on(Desk::new(), "trap '' XFSZ; ulimit -f 2000", "", "");
    let post = |id| {
        served.api(Method::POST, "messages").json(&text(id, &"a".repeat(30_000))).send().unwrap()
    };
    let (stored, refusal) =
        (0..1000).map(|id| (id, post(id))).find(|(_, answer)| answer.status() != 201).unwrap();
    assert!(stored > 0);
    assert_eq!(refusal.status(), 503);
    assert_eq!(served.get("messages")["messages"].as_array().unwrap().len(), usize::from(stored));
    assert!(served.receiver("").next().is_some(), "what was stored stays on air");
    served.crash();
    assert_eq!(served.get("messages")["messages"].as_array().unwrap().len(), usize::from(stored));
    assert_eq!(served.publish(text(stored, "Flood"))["version"], 1);
}

#[test]
fn a_second_service_is_kept_off_a_sqlite_file_by_any_path() {
    let served = Served::on(Desk::new(), "", "", "");
    let desk = &served.desk;
    std::os::unix::fs::symlink("ipdc.db", desk.path("soft.db")).unwrap();
    std::fs::hard_link(desk.path("ipdc.db"), desk.path("hard.db")).unwrap();
    for path in ["ipdc.db", "./ipdc.db", "soft.db", "hard.db", "sqlite://ipdc.db"] {
        let second = desk
            .command(&format!("serve --listen 127.0.0.1:0 --database {path}"))
            .output()
            .unwrap();
        let log = String::from_utf8(second.stderr).unwrap();
        assert!(
            second.status.code() == Some(1) && log.contains("only PostgreSQL can be shared"),
            "{log}"
        );
    }
    served.publish(text(1, "Flood"));
}

#[test]
#[ignore = "needs root, to mount a small disk"]
fn on_a_full_disk_a_restart_broadcasts_what_is_stored_and_is_not_ready_until_there_is_room() {
    // Each start has a mount of its own, so the store is kept outside in between.
    let mount = |last: &str| {
        format!(
            "mkdir -p disk; exec unshare --mount sh -c 'mount -t tmpfs -o size=3m tmpfs disk; {last}; \
             exec \"$0\" serve --config serve.toml --database disk/ipdc.db 2>>serve.log' \"$0\""
        )
    };
    let mut served = Served::on(Desk::new(), "", "", "");
    served.publish(text(1, "Flood"));
    served.process.signal("TERM");
    served.process.0.wait().unwrap();
    (served.process, _, _) =
        Served::spawn(&served.desk, &mount("cp ipdc.db disk; cat /dev/zero >disk/filler"));

    served.receiver("").expect(&["loaded 3/1 v1", "active 3/1 v1"]);
    let ready = || served.request(Method::GET, "/health/ready");
    assert!(expect_text(503, ready()).contains("disk is full"));
    expect(503, served.api(Method::POST, "messages").json(&text(2, "Quake")));
    let inside = format!("/proc/{}/cwd/disk/filler", served.process.0.id());
    std::fs::remove_file(inside).unwrap();
    served.publish(text(2, "Quake"));
    assert!(eventually(|| ready().send().unwrap().status() == 200));
}
