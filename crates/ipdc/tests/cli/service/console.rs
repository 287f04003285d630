//! The console in Chromium. The tests themselves are in `tests/console`, for node.

use super::*;

fn node(file: &str) {
    let mut command = Command::new("node");
    command
        .args(["--test", "--test-reporter=tap", file])
        .current_dir(repository("crates/ipdc/tests/console"));
    let output = command.env("IPDC", env!("CARGO_BIN_EXE_ipdc")).output().unwrap();
    let log = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success() && !log.contains("# pass 0"), "{log}");
}

#[test]
#[ignore = "needs Chromium, and node with playwright-core and axe-core"]
fn an_officer_does_the_whole_job_by_keyboard() {
    node("job.js");
}

#[test]
#[ignore = "needs Chromium, and node with playwright-core and axe-core"]
fn no_slip_sounds_or_hides_a_warning() {
    node("slips.js");
}

#[test]
#[ignore = "needs Chromium, and node with playwright-core and axe-core"]
fn each_of_its_tools_works() {
    node("tools.js");
}

#[test]
#[ignore = "needs Chromium, node with playwright-core, xmllint, and CAP's schema in ../shared"]
fn shared_schema_holds_for_all_the_cap_that_it_writes() {
    node("schema.js");
}

#[test]
fn every_script_that_is_imported_is_served_and_no_other_host_is_allowed() {
    let served = Served::new();
    let (mut open, mut seen) = (vec![format!("{}/console.js", served.url)], Vec::new());
    while let Some(url) = open.pop() {
        let script = expect_text(200, served.http.get(&url));
        for line in script.lines().filter(|line| line.starts_with("import ")) {
            let next = reqwest::Url::parse(&url)
                .unwrap()
                .join(line.split('"').nth(1).unwrap())
                .unwrap()
                .to_string();
            if !seen.contains(&next) {
                seen.push(next.clone());
                open.push(next);
            }
        }
    }
    assert_eq!(seen.len(), files_in("crates/ipdc-server/src/frontend/console/js", ".js").len());
    let page = served.request(Method::GET, "/").send().unwrap();
    let policy = page.headers()["content-security-policy"].to_str().unwrap();
    assert!(policy.starts_with("default-src 'self'") && !policy.contains("http"), "{policy}");
}
