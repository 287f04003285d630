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
    let mut served = Served::on(Desk::new(), "trap '' XFSZ; ulimit -f 1000", "", "");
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
