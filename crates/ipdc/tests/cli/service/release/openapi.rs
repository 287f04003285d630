//! The released OpenAPI document is a subset of today's.

use super::*;

/// Prose, which no client depends on.
const PROSE: [&str; 5] = ["description", "summary", "example", "examples", "tags"];

/// Keywords that refuse requests, and so must not appear where the release had none.
const CONSTRAINTS: [&str; 13] = [
    "additionalProperties",
    "const",
    "enum",
    "exclusiveMaximum",
    "exclusiveMinimum",
    "maxItems",
    "maxLength",
    "maximum",
    "minItems",
    "minLength",
    "minimum",
    "pattern",
    "security",
];

#[derive(Clone, Copy)]
struct Comparison<'a> {
    released: &'a Value,
    today: &'a Value,
    /// A request may allow more than it did, and a response may promise more.
    is_request: bool,
}

impl Comparison<'_> {
    /// How `new` breaks a client of `old`.
    fn breaks(self, path: &str, old: &Value, new: &Value) -> Vec<String> {
        let (old, new) = (resolve(self.released, old), resolve(self.today, new));
        let (Some(fields), true) = (old.as_object(), new.is_object()) else {
            return if old == new { Vec::new() } else { vec![format!("{path}: is now {new}")] };
        };
        let mut found = Vec::new();
        for (key, old) in fields {
            // A property may have a keyword's name.
            if path.ends_with(" properties") {
                found.extend(self.breaks(&format!("{path} {key}"), old, &new[key]));
            } else if !PROSE.contains(&key.as_str()) {
                found.extend(self.keyword(&format!("{path} {key}"), key, old, &new[key]));
            }
        }
        if self.is_request && !path.ends_with(" properties") {
            found.extend(new_demands(old, new).iter().map(|demand| format!("{path}: {demand}")));
        }
        found
    }

    fn keyword(self, path: &str, key: &str, old: &Value, new: &Value) -> Vec<String> {
        let is_kept = match key {
            "responses" => return Self { is_request: false, ..self }.breaks(path, old, new),
            "required" if self.is_request => true,
            "required" => is_subset(old, new),
            "type" | "enum" if self.is_request => is_subset(old, new),
            "type" => is_subset(new, old) && !new.is_null(),
            "enum" => is_subset(old, new),
            "parameters" | "oneOf" => items(old)
                .iter()
                .all(|old| items(new).iter().any(|new| self.breaks(path, old, new).is_empty())),
            _ => return self.breaks(path, old, new),
        };
        if is_kept { Vec::new() } else { vec![format!("{path}: was {old}, and is now {new}")] }
    }
}

/// What a request must now have or keep to, and did not have to.
fn new_demands(old: &Value, new: &Value) -> Vec<String> {
    let mut demands = Vec::new();
    if new["required"] != false && !is_subset(&new["required"], &old["required"]) {
        demands.push(format!("now requires {}", new["required"]));
    }
    if new["requestBody"]["required"] == true && old["requestBody"].is_null() {
        demands.push("now requires a body".to_owned());
    }
    for parameter in items(&new["parameters"]) {
        let is_known = items(&old["parameters"]).iter().any(|old| old["name"] == parameter["name"]);
        if parameter["required"] == true && !is_known {
            demands.push(format!("now requires {}", parameter["name"]));
        }
    }
    for key in CONSTRAINTS {
        if old[key].is_null() && !new[key].is_null() {
            demands.push(format!("now has {key}"));
        }
    }
    demands
}

fn resolve<'a>(document: &'a Value, value: &'a Value) -> &'a Value {
    match value["$ref"].as_str() {
        Some(reference) => document.pointer(reference.trim_start_matches('#')).unwrap(),
        None => value,
    }
}

/// A keyword's values, whether it has none, one or a list.
fn items(value: &Value) -> &[Value] {
    match value {
        Value::Null => &[],
        Value::Array(items) => items,
        _ => std::slice::from_ref(value),
    }
}

fn is_subset(part: &Value, whole: &Value) -> bool {
    items(part).iter().all(|each| items(whole).contains(each))
}

fn breaks(today: &Value) -> Vec<String> {
    let released = &recorded("openapi.json");
    let comparison = Comparison { released, today, is_request: true };
    let mut found = Vec::new();
    for part in ["/paths", "/security", "/components/securitySchemes"] {
        let new = today.pointer(part).unwrap_or(&Value::Null);
        found.extend(comparison.breaks(part, released.pointer(part).unwrap(), new));
    }
    found
}

#[test]
fn every_route_and_field_of_the_release_is_still_described() {
    let today = expect(200, Served::new().request(Method::GET, "/openapi.json"));
    let found = breaks(&today);
    assert!(found.is_empty(), "{found:#?}");
}

#[test]
fn the_comparison_tells_breaks_from_additions() {
    let (new, view) = ("/components/schemas/NewMessage", "/components/schemas/MessageView");
    let audit = "/paths/~1v1~1audit/get";
    let parameters = |is_required: bool| {
        let mut all =
            items(&recorded("openapi.json").pointer(audit).unwrap()["parameters"]).to_vec();
        all.push(json!({ "name": "since", "in": "query", "required": is_required }));
        json!(all)
    };
    for (is_break, object, key, value) in [
        (true, "/paths", "/v1/load", Value::Null),
        (true, audit, "parameters", json!([])),
        (true, audit, "parameters", parameters(true)),
        (true, new, "required", json!(["id"])),
        (true, &format!("{new}/properties"), "type", Value::Null),
        (true, &format!("{new}/properties/id"), "type", json!("integer")),
        (true, &format!("{new}/properties/id"), "maximum", json!(9)),
        (true, view, "required", json!(["id"])),
        (true, &format!("{view}/properties"), "summary", Value::Null),
        (true, &format!("{view}/properties/id"), "type", json!(["integer", "null"])),
        (false, "/paths", "/v1/new", json!({ "get": {} })),
        (false, audit, "summary", json!("Other words.")),
        (false, audit, "parameters", parameters(false)),
        (false, &format!("{new}/properties"), "pattern", json!({ "type": "string" })),
        (false, &format!("{view}/properties"), "new", json!({ "type": "string" })),
    ] {
        let mut changed = recorded("openapi.json");
        changed.pointer_mut(object).unwrap()[key] = value;
        assert_eq!(!breaks(&changed).is_empty(), is_break, "{object} {key}");
    }
}
