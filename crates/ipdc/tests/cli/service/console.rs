//! The console in headless Chromium, driven over the DevTools pipe.

use std::io::{BufRead, BufReader, Write};
use std::process::{ChildStdout, Stdio};

use base64::prelude::{BASE64_STANDARD, Engine};

use super::*;

struct Browser {
    process: Running,
    answers: BufReader<ChildStdout>,
    session: Option<Value>,
    calls: u64,
}

impl Browser {
    fn open(desk: &Desk, url: &str) -> Self {
        let mut command = desk.program("sh", "-c");
        command.stdin(Stdio::piped()).arg(
            "exec chromium --headless --no-sandbox --disable-gpu --no-first-run --disable-background-networking \
             --disable-component-update --user-data-dir=chromium --window-size=1200,820 --remote-debugging-pipe 3<&0 4>&1 >/dev/null",
        );
        let mut process = Running::start(command);
        let mut browser = Self {
            answers: BufReader::new(process.0.stdout.take().unwrap()),
            process,
            session: None,
            calls: 0,
        };
        let target =
            browser.call("Target.createTarget", json!({ "url": "about:blank" }))["targetId"].take();
        browser.session =
            Some(
                browser
                    .call("Target.attachToTarget", json!({ "targetId": target, "flatten": true }))
                    ["sessionId"]
                    .take(),
            );
        browser.call("Page.navigate", json!({ "url": url }));
        browser.wait_for("document.readyState == 'complete' && document.title");
        browser
    }

    fn call(&mut self, method: &str, params: Value) -> Value {
        self.calls += 1;
        let mut request = json!({ "id": self.calls, "method": method, "params": params });
        self.session.iter().for_each(|session| request["sessionId"] = session.clone());
        write!(self.process.0.stdin.as_ref().unwrap(), "{request}\0").unwrap();
        let mut answers = (&mut self.answers)
            .split(0)
            .map(|bytes| serde_json::from_slice::<Value>(&bytes.unwrap()).unwrap());
        answers.find(|answer| answer["id"] == self.calls).expect("Chromium runs")["result"].take()
    }

    #[track_caller]
    fn run(&mut self, script: &str) -> Value {
        let expression =
            format!("{{ const $ = (selector) => document.querySelector(selector); {script} }}");
        let mut result = self.call(
            "Runtime.evaluate",
            json!({ "expression": expression, "awaitPromise": true, "returnByValue": true }),
        );
        assert!(result["exceptionDetails"].is_null(), "{result}");
        result["result"]["value"].take()
    }

    #[track_caller]
    fn wait_for(&mut self, condition: &str) -> Value {
        self.run(&format!(
            "new Promise((met, missed) => {{
                setInterval(() => {{ const value = {condition}; if (value) met(value); }}, 20);
                setTimeout(() => missed(new Error(document.body.innerText)), 30000);
            }})"
        ))
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        // It ends, with its helper processes, when the pipe closes.
        self.process.0.wait().ok();
    }
}

/// With `IPDC_SCREENSHOT=FILE`, it also takes the picture for the manual.
#[test]
#[ignore = "needs Chromium"]
fn the_console_publishes_and_cancels_and_shows_markup_as_text() {
    const MARKUP: &str = "<img src=x onerror=alert(1)> stays text";
    let served = Served::new();
    let mut handset = served.receiver("--type 3");
    let mut browser = Browser::open(&served.desk, &served.url);
    let sign_in =
        |token: &str| format!("$('#token').value = '{token}'; $('#sign-in button').click();");
    browser.run(&sign_in("wrong"));
    browser.wait_for("!$('#problem').hidden && $('main').hidden");
    // The second refusal comes after the right token has been given.
    browser.run(&(sign_in("wrong") + &sign_in(&served.token)));
    browser.wait_for("$('#load-text').textContent.includes('0 on air')");

    browser.run(&format!("$('[name=text]').value = '{MARKUP}'; $('[name=active]').value = '20m'; $('#publish button').click()"));
    assert_eq!(browser.wait_for("$('#messages .summary')?.textContent"), MARKUP);
    assert_eq!(browser.run("document.images.length"), 0);
    // 20 minutes of the hour that the timeline spans.
    assert_eq!(browser.run("Math.round(parseFloat($('#messages i.active').style.width))"), 33);
    let id = served.get("messages")["messages"][0]["id"].clone();
    handset.expect(&[&format!("loaded 3/{id} v1"), &format!("active 3/{id} v1")]);
    browser.run("window.confirm = () => true; $('#messages .cancel').click()");
    handset.expect(&[&format!("cancelled 3/{id} v2")]);

    served
        .desk
        .write("quiz.txt", "Quiz: round two")
        .write("tide.txt", "Spring tide at the harbour");
    for line in [
        "quiz.txt --type 300 --active 5m --life 30m",
        "tide.txt --launch-at +12m --active 25m",
        "examples/flood.cap",
    ] {
        served.run(&format!("send {line}"));
    }
    let states = "[...document.querySelectorAll('.state')].map((each) => each.textContent).join()";
    browser.wait_for(&format!("{states} == 'active,waiting,active,loaded' && $('#load-text').textContent.includes('4 on air')"));
    if let Some(path) = std::env::var_os("IPDC_SCREENSHOT") {
        let picture = browser.call("Page.captureScreenshot", json!({}));
        std::fs::write(path, BASE64_STANDARD.decode(picture["data"].as_str().unwrap()).unwrap())
            .unwrap();
    }
}
