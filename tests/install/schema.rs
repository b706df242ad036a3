//! The schema is made from docs/configuration.md. These tests hold it, and so that page, to the
//! loader: they put each key of the schema into a sound file, and hear what the loader says.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::sync::LazyLock;

use plait_config::Config;
use plait_lab::require;
use serde_json::{Value, json};
use toml::de::{DeTable, DeValue};

use crate::{CHECKOUT, plait, printed};

const ADVICE: &str = "The schema is made from the tables of docs/configuration.md: a heading such as \
    ## `[name]` for each table, and a row for each key. src/reference/schema.rs reads the Type column. \
    A key that is read only beside another needs that one in VARIANTS.";

/// Keys are tried in the tables called `x`, which are made if need be.
const SOUND: &str = r#"
    router = { id = "192.0.2.1", asn = 65000 }
    port = { p.device = "linux:p", q.device = "linux:q" }
    bundle.x.ports = "q"
    interface.x = { port = "p", vrf = "x", addresses = "10.0.0.1/24" }
    vrf.x = { vni = 1, route-targets = "1:1" }
    bridge.x = { vni = 2, route-targets = "1:2" }
    segment.x = { port = "p", esi = "00:00:00:00:00:00:00:00:00:01" }
    route = [{ vrf = "x", prefix = "10.1.0.0/24", via = "10.0.0.2" }]
    bgp.neighbor = [{ address = "192.0.2.2", asn = 65000 }]
"#;

/// Other tables for the sound file, as the loader reads some keys only beside certain others.
const VARIANTS: [&str; 3] = [
    "",
    r#"
    vrf.x = { encapsulation = "mpls-udp", label = 21, route-targets = "1:1" }
    bridge.x = { encapsulation = "mpls-udp", route-targets = "1:2", vlans = [{ id = 1, label = 22 }] }
    segment.x = { ce = { vrf = "x", address = "10.0.0.2" }, esi.type = 5 }
    bgp.neighbor = [{ range = "198.51.100.0/24", asn = 65000 }]
    "#,
    r#"
    router = { id = "192.0.2.1", asn = 65000, vtep = "fd00::1", locator = "fd01::/48" }
    vrf.x = { encapsulation = "srv6", function = 1, route-targets = "1:1" }
    bridge.x = { encapsulation = "mpls-udp", label = 22, route-targets = "1:2" }
    segment.x = { port = "p", esi = { type = 1, mac = "02:00:00:00:00:01" } }
    "#,
];

static FILES: LazyLock<[Value; 3]> = LazyLock::new(|| {
    VARIANTS.map(|variant| {
        let mut file = from_toml(SOUND);
        for (key, table) in from_toml(variant).as_object().unwrap() {
            file[key] = table.clone();
        }
        file
    })
});

fn schema() -> Value {
    serde_json::from_str(&printed(&mut plait(&["schema"]))).unwrap()
}

fn from_toml(text: &str) -> Value {
    fn convert(value: &DeValue) -> Value {
        match value {
            DeValue::String(text) => json!(text),
            DeValue::Integer(it) => json!(i64::from_str_radix(it.as_str(), it.radix()).unwrap()),
            DeValue::Float(it) => json!(it.as_str().parse::<f64>().unwrap()),
            DeValue::Boolean(truth) => json!(truth),
            DeValue::Datetime(time) => json!(time.to_string()),
            DeValue::Array(items) => items.iter().map(|item| convert(item.get_ref())).collect(),
            DeValue::Table(table) => table
                .iter()
                .map(|(key, it)| (key.get_ref().as_ref(), convert(it.get_ref())))
                .collect(),
        }
    }
    convert(&DeValue::Table(DeTable::parse(text).unwrap().into_inner()))
}

fn to_toml(value: &Value, between_keys: &str) -> String {
    let nested = |value: &Value| match value {
        Value::Object(_) => format!("{{ {} }}", to_toml(value, ", ")),
        _ => to_toml(value, ""),
    };
    match value {
        Value::Object(table) => {
            let keys = table.iter().map(|(key, value)| format!("{key} = {}", nested(value)));
            keys.collect::<Vec<_>>().join(between_keys)
        }
        Value::Array(items) => {
            format!("[{}]", items.iter().map(nested).collect::<Vec<_>>().join(", "))
        }
        scalar => scalar.to_string(),
    }
}

/// The file with a value at a path such as `/route/0/via`.
fn with(file: &Value, path: &str, value: &Value) -> Value {
    let mut file = file.clone();
    let place = path.split('/').skip(1).fold(&mut file, |node, step| {
        let first = if node.is_array() { node[0].take() } else { node.take() };
        let table = if first.is_object() { first } else { json!({}) };
        *node = if step == "0" { json!([table]) } else { table };
        if step == "0" { &mut node[0] } else { &mut node[step] }
    });
    *place = value.clone();
    file
}

/// What the loader says to that in each of the files.
fn report(path: &str, value: Value) -> String {
    let load = |file| Config::parse("probe", to_toml(&with(file, path, &value), "\n").as_bytes());
    FILES.iter().filter_map(|file| Some(format!("{}\n", load(file).err()?))).collect()
}

fn forms(schema: &Value) -> &[Value] {
    schema["anyOf"].as_array().map_or(std::slice::from_ref(schema), Vec::as_slice)
}

/// Each table that has keys of its own, with its path.
fn tables<'a>(schema: &'a Value, path: &str) -> Vec<(String, &'a Value)> {
    let mut found = Vec::new();
    for form in forms(schema) {
        if form["additionalProperties"].is_object() {
            // Ports and bundles share their names.
            let name = if path == "/port" { "p" } else { "x" };
            found.extend(tables(&form["additionalProperties"], &format!("{path}/{name}")));
        } else if let Some(keys) = form["properties"].as_object() {
            found.push((path.to_owned(), form));
            found.extend(keys.iter().flat_map(|(key, it)| tables(it, &format!("{path}/{key}"))));
        } else if form["items"].is_object() {
            found.extend(tables(&form["items"], &format!("{path}/0")));
        }
    }
    found
}

/// Each key's path, and the forms of its value.
fn keys(schema: &Value) -> Vec<(String, &[Value])> {
    let mut found = Vec::new();
    for (path, table) in tables(schema, "") {
        let keys = table["properties"].as_object().unwrap();
        found.extend(keys.iter().map(|(key, it)| (format!("{path}/{key}"), forms(it))));
    }
    found
}

/// The words that a report lists as all that there are, and how many it leaves out.
fn listed<'a>(report: &'a str, plural: &str) -> (Vec<&'a str>, usize) {
    let (_, list) = report.split_once(&format!("the {plural} are ")).unwrap_or_default();
    let list = list.lines().next().unwrap_or_default();
    let more = list.strip_suffix(" more").and_then(|it| it.rsplit(' ').next()?.parse().ok());
    (list.split('`').skip(1).step_by(2).collect(), more.unwrap_or(0))
}

#[track_caller]
fn assert_none(differences: &[String]) {
    assert!(differences.is_empty(), "{}\n\n{ADVICE}", differences.join("\n"));
}

#[test]
fn the_manual_and_the_loader_have_the_same_keys() {
    assert_eq!(report("/router/asn", json!(65000)), "");
    let (schema, mut differences) = (schema(), Vec::new());
    for (path, table) in tables(&schema, "") {
        let documented = table["properties"].as_object().unwrap();
        let unknown = report(&format!("{path}/qqqqqqqq"), json!(0));
        let (known, more) = listed(&unknown, "keys");
        for key in known.iter().filter(|key| !documented.contains_key(**key)) {
            differences.push(format!("add {path}/{key} to the manual"));
        }
        for key in documented.keys() {
            if report(&format!("{path}/{key}"), json!(0)).contains("unknown key") {
                differences.push(format!("the loader does not know {path}/{key}"));
            }
        }
        let (loader, manual) = (known.len() + more, documented.len());
        if loader != manual {
            differences.push(format!("{path}/ has {loader} keys, and {manual} in the manual"));
        }
    }
    assert_none(&differences);
}

#[test]
fn the_manual_and_the_loader_take_the_same_types() {
    let samples = [
        ("boolean", "a boolean", json!(true)),
        ("integer", "an integer", json!(3)),
        ("string", "a string", json!("x")),
        ("array", "a list", json!([])),
        ("object", "a table", json!({})),
    ];
    let (schema, mut differences) = (schema(), Vec::new());
    for (path, forms) in keys(&schema) {
        let types: String = forms.iter().map(|form| form["type"].to_string()).collect();
        let types = types.replace("number", "integer");
        let keyword = forms.iter().find_map(|form| form["enum"].get(0));
        for (name, words, sample) in &samples {
            let sample = keyword.filter(|_| sample.is_string()).unwrap_or(sample);
            let report = report(&path, sample.clone());
            let is_mistyped = report.contains(&format!("cannot be {words}"));
            let differs = if types.contains(name) { is_mistyped } else { report.is_empty() };
            if differs {
                differences
                    .push(format!("{path} is {types} in the manual, but {words} gives: {report}"));
            }
        }
    }
    assert_none(&differences);
}

#[test]
fn the_manual_and_the_loader_have_the_same_ranges_and_keywords() {
    let (schema, mut differences) = (schema(), Vec::new());
    for (path, forms) in keys(&schema) {
        for form in forms {
            if let (Some(least), Some(most)) = (form["minimum"].as_i64(), form["maximum"].as_i64())
            {
                let is_refused = |number: i64| {
                    let report = report(&path, json!(number));
                    ["is out of range", "cannot be derived"].iter().any(|it| report.contains(it))
                };
                if [least - 1, least, most, most + 1].map(is_refused) != [true, false, false, true]
                {
                    differences.push(format!("{path} does not go from {least} to {most}"));
                }
            }
            let Some(keywords) = form["enum"].as_array() else { continue };
            for keyword in keywords {
                let report = report(&path, keyword.clone());
                if report.contains("is unknown") || report.contains("cannot be a string") {
                    differences.push(format!("the loader does not know {path} = {keyword}"));
                }
            }
            let unknown = report(&path, json!("qqqqqqqq"));
            for choice in listed(&unknown, "choices").0 {
                // A bridge knows "srv6" only to refuse it.
                let is_refused = report(&path, json!(choice)).contains(&format!("`{choice}`"));
                if !keywords.contains(&json!(choice)) && !is_refused {
                    differences.push(format!("add {path} = \"{choice}\" to the manual"));
                }
            }
        }
    }
    assert_none(&differences);
}

#[test]
fn an_independent_validator_takes_every_example_and_finds_mistakes() {
    if !require("jsonschema") {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, value: &Value| {
        let path = folder.path().join(name);
        fs::write(&path, value.to_string()).map(|()| path).unwrap()
    };
    let validator = |files: &[Value]| {
        let mut command = Command::new("jsonschema");
        for (at, file) in files.iter().enumerate() {
            command.arg("--instance").arg(write(&format!("{at}.json"), file));
        }
        command.arg("--error-format=refused: {error.message}\n").arg(write("schema", &schema()));
        command
    };

    let mut examples = Vec::new();
    for source in ["config/examples", "perf/configs", "../shared/configs"] {
        let Ok(entries) = fs::read_dir(Path::new(CHECKOUT).join(source)) else {
            eprintln!("skipped: {source} is absent");
            continue;
        };
        examples
            .extend(entries.map(|it| from_toml(&fs::read_to_string(it.unwrap().path()).unwrap())));
    }
    assert!(examples.len() > 10);
    printed(&mut validator(&examples));

    let mistakes = [
        ("/router/ans", json!(1)),
        ("/router", json!({ "asn": 1 })),
        ("/vrf/x/vni", json!(1 << 24)),
        ("/segment/x/mode", json!("active")),
        ("/segment/x/lacp/rate", json!("quick")),
        ("/bridge/x/vlans/0/ports/0/tag", json!(1)),
        ("/bgp/neighbor/0/families", json!(["evpn", "ipv5"])),
    ];
    let files = mistakes.map(|(path, value)| with(&FILES[0], path, &value));
    let verdicts = String::from_utf8(validator(&files).output().unwrap().stderr).unwrap();
    assert_eq!(verdicts.matches("refused: ").count(), files.len(), "{verdicts}");
}
