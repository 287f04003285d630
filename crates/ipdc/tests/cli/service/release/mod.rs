//! The service after an upgrade from the last release.

mod openapi;
mod store;

use super::*;
use crate::release::{fixture, json_lines, type_of};

fn recorded(name: &str) -> Value {
    serde_json::from_slice(&std::fs::read(fixture(name)).unwrap()).unwrap()
}

#[test]
#[ignore = "needs the released ipdc: run .ci/release binary"]
fn released_commands_work_with_todays_service() {
    let served = Served::on(Desk::with_fixtures(), "", "", "");
    let released = |line: &str| {
        let mut command = served.desk.released(&format!("{line} --server {}", served.url));
        command.env("IPDC_TOKEN", &served.token);
        command
    };
    stdout(released("send release/messages/river.toml").output().unwrap());
    for (line, state) in [
        ("list", "active"),
        ("cancel 3/1", "loaded"),
        ("launch 3/1", "active"),
        ("remove 3/1", "absent"),
    ] {
        assert_eq!(json_lines(released(&format!("{line} --json")))[0]["state"], state, "{line}");
    }
}
