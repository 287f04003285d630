use super::*;

#[test]
#[ignore = "needs curl"]
fn the_walk_through_runs_as_written() {
    run_page("docs/service.md");
}

#[test]
#[ignore = "needs curl"]
fn an_aoi_application_is_made_as_written() {
    run_page("docs/always-on.md");
}

/// Runs a page's `sh` blocks as one script. A comment `# -> text` is what must be printed next.
fn run_page(path: &str) {
    let (served, page) = (Served::new(), std::fs::read_to_string(repository(path)).unwrap());
    let script: String =
        page.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap()).collect();
    let script = script.replace("http://127.0.0.1:8080", &served.url);
    let folder = Path::new(env!("CARGO_BIN_EXE_ipdc")).parent().unwrap();
    let mut shell = served.desk.program("sh", "-ec");
    shell
        .arg(&script)
        .env("IPDC_TOKEN", &served.token)
        .env("PATH", format!("{}:{}", folder.display(), std::env::var("PATH").unwrap()));
    let printed = stdout(shell.output().unwrap());

    let expected: Vec<_> = script.lines().filter_map(|line| line.strip_prefix("# -> ")).collect();
    assert!(!expected.is_empty());
    expected.into_iter().fold(&*printed, |rest, text| {
        rest.split_once(text).unwrap_or_else(|| panic!("{text} is not in {rest}")).1
    });
}
