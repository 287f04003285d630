//! A service and handsets whose wall clocks are wrong.

use super::*;

const YEAR: i64 = 365 * 86_400;

/// Adds the seconds that the link `clock` in the working folder points to.
const SHIM: &str = r#"
#define _GNU_SOURCE
#include <stdlib.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

int clock_gettime(clockid_t clock, struct timespec *time) {
    char seconds[32] = {0};
    long failed = syscall(SYS_clock_gettime, clock, time);
    if (!failed && clock == CLOCK_REALTIME && readlink("clock", seconds, sizeof seconds - 1) > 0) {
        time->tv_sec += atol(seconds);
    }
    return (int)failed;
}
"#;

impl Desk {
    /// Builds the library that gives a process the clock of [`Self::set_clock`], and returns its path.
    fn build_clock(&self) -> PathBuf {
        self.write("clock.c", SHIM);
        stdout(self.program("cc", "-shared -fPIC clock.c -o clock.so").output().unwrap());
        self.path("clock.so")
    }

    fn set_clock(&self, error: i64) {
        std::os::unix::fs::symlink(error.to_string(), self.path("clock.new")).unwrap();
        std::fs::rename(self.path("clock.new"), self.path("clock")).unwrap();
    }
}

#[test]
fn an_alert_outlasts_steps_of_the_services_clock_and_can_be_polled_for_and_cancelled() {
    let desk = Desk::new();
    let shell = format!("export LD_PRELOAD={}", desk.build_clock().display());
    desk.set_clock(-26 * YEAR);
    let mut served = Served::on(desk, &shell, "", "poll_interval = '1s'");
    served.publish(text(1, "Flood"));
    for (steps, error) in (1..).zip([0, 2 * 3600, 30 * YEAR, 0]) {
        served.desk.set_clock(error);
        let log = || String::from_utf8(served.desk.read("serve.log")).unwrap();
        assert!(eventually(|| log().matches("the clock has jumped").count() == steps));
        assert!(eventually(|| served.get("messages/3/1")["state"] == "active"), "{error}");
        served.receiver("").expect(&["loaded 3/1 v1", "active 3/1 v1"]);
    }
    // A publish waits until the last step is stored.
    served.publish(json!({ "type": 300, "payload": { "text": "News" } }));
    served.crash();
    let options =
        format!("--type 3 --bootstrap 224.0.23.14:{} --poll {}/ia/pdn", free_port(), served.url);
    let mut handset = Handset::start(&served.desk, &options);
    handset.expect(&["loaded 3/1 v1", "active 3/1 v1"]);
    served.run("cancel 1");
    handset.expect(&["cancelled 3/1 v2"]);
}

#[test]
fn a_handset_with_a_wrong_clock_shows_a_timed_alert_by_poll_and_by_websocket() {
    let served = Served::with("", "poll_interval = '1s'");
    let launch_at = ipdc_net::now().wall().to_string();
    served.publish(json!({ "id": 1, "launch_at": launch_at, "payload": { "text": "Flood" } }));
    let (shim, socket) = (served.desk.build_clock(), served.url.replace("http", "ws"));
    for error in [-600, 20 * YEAR] {
        served.desk.set_clock(error);
        for bearer in [
            format!("--poll {}/ia/pdn", served.url),
            format!("--simplepush {socket}/simplepush"),
            format!("--aoi {socket}/aoi"),
        ] {
            let line = format!(
                "receive --json --duration 1m --bootstrap 224.0.23.14:{} {bearer}",
                free_port()
            );
            let mut command = served.desk.command(&line);
            command.env("LD_PRELOAD", &shim);
            let mut process = Running::start(command);
            Handset { lines: process.lines(), process }.expect(&["loaded 3/1 v1", "active 3/1 v1"]);
        }
    }
}
