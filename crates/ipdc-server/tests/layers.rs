//! Holds the source to the layers of docs/architecture.md.

use std::fs;
use std::path::{Path, PathBuf};

/// Each may import only those before it.
const LAYERS: [&str; 9] = [
    "model", "store", "messages", "outbox", "publish", "devices", "delivery", "frontend", "server",
];

/// What is wrong with one file, whose `path` is below `src`.
fn faults(path: &Path, source: &str) -> Vec<String> {
    let names: Vec<_> = path.iter().map(|name| name.to_string_lossy()).collect();
    let Some(own) = LAYERS.iter().position(|&layer| names[0] == layer) else {
        return vec!["is in no layer".to_owned()];
    };
    let depth = names.len() - usize::from(path.ends_with("mod.rs"));
    let product = source.split("#[cfg(test)]\nmod tests {").next().unwrap_or_default();
    let code: String =
        product.lines().filter(|line| !line.trim_start().starts_with("//")).collect();

    let mut faults = Vec::new();
    // The root's own re-exports would hide where a name is from, so they count as faults too.
    for rest in code.split("crate::").skip(1) {
        let name: String = rest.chars().take_while(|c| c.is_alphanumeric() || *c == '_').collect();
        if !LAYERS[..=own].contains(&&*name) {
            faults.push(format!("imports crate::{name}"));
        }
    }
    if code.contains(&"super::".repeat(depth)) {
        faults.push("leaves its layer by super".to_owned());
    }
    if code.contains("sqlx::") && names[0] != "store" && !path.ends_with("model/error.rs") {
        faults.push("has SQL".to_owned());
    }
    // The check of the settings runs before there is a service.
    if code.contains("ipdc_net::now")
        && !["model/clock.rs", "server/check.rs"].iter().any(|file| path.ends_with(file))
    {
        faults.push("reads a clock that it was not handed".to_owned());
    }
    faults
}

fn source_files(folder: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() && !path.ends_with("tests") {
            files.extend(source_files(&path));
        } else if path.extension().is_some_and(|extension| extension == "rs")
            && !path.ends_with("lib.rs")
        {
            files.push(path);
        }
    }
    files
}

#[test]
fn every_module_keeps_to_its_layer() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let (files, mut found) = (source_files(&root), Vec::new());
    for file in &files {
        let path = file.strip_prefix(&root).unwrap();
        let of_file = faults(path, &fs::read_to_string(file).unwrap());
        found.extend(of_file.iter().map(|fault| format!("{} {fault}", path.display())));
    }
    assert!(files.len() > LAYERS.len());
    assert_eq!(found, [""; 0]);
}

#[test]
fn each_kind_of_fault_is_found() {
    for (path, source) in [
        ("store/mod.rs", "use crate::publish::Publisher;"),
        ("store/mod.rs", "use crate::{model, outbox};"),
        ("store/mod.rs", "use crate::Server;"),
        ("store/mod.rs", "use super::frontend;"),
        ("store/lease.rs", "fn f() { super::super::server::f() }"),
        ("outbox/mod.rs", "sqlx::query(\"SELECT 1\");"),
        ("outbox/mod.rs", "let now = ipdc_net::now();"),
        ("helpers.rs", ""),
    ] {
        assert_eq!(faults(Path::new(path), source).len(), 1, "{source}");
    }
    assert_eq!(
        faults(Path::new("store/lease.rs"), "use crate::model::Error; use super::Db;"),
        [""; 0]
    );
}
