//! The JSON Schema of a configuration, made from the manual's tables of keys.
//!
//! A heading such as `[port.NAME]` places a table in the file, and the Type column gives each key's
//! values. `tests/install/schema.rs` holds both to what the loader takes.

use serde_json::{Map, Value, json};

use super::manual::{Block, Key, Section, without_links};

pub fn schema(manual: &[Section]) -> Value {
    let mut file = closed(Map::new());
    for section in manual {
        if let Some(header) = section.heading.strip_prefix("`[") {
            *place(&mut file, header) = table(section, manual);
        }
    }
    file["$schema"] = json!("http://json-schema.org/draft-07/schema#");
    file["title"] = json!("plait configuration");
    file["required"] = json!(["router"]);
    file
}

/// Makes the way to a table such as `bgp]` or `[policy.NAME.rule]]`, whose first bracket is gone.
fn place<'a>(file: &'a mut Value, header: &str) -> &'a mut Value {
    let mut node = file;
    for step in header.trim_matches(['[', ']', '`']).split('.') {
        node = match step {
            "NAME" => &mut node["additionalProperties"],
            key => &mut node["properties"][key],
        };
        if !node.is_object() {
            *node = closed(Map::new());
        }
    }
    if header.starts_with('[') {
        *node = json!({ "type": "array" });
        node = &mut node["items"];
    }
    node
}

fn closed(properties: Map<String, Value>) -> Value {
    json!({ "type": "object", "properties": properties, "additionalProperties": false })
}

fn table(section: &Section, manual: &[Section]) -> Value {
    let keys = || section.keys().flat_map(|key| quoted(key.names, '`').map(move |it| (it, key)));
    let mut table =
        closed(keys().map(|(name, key)| (name.into(), property(key, manual))).collect());
    table["required"] =
        keys().filter(|(_, key)| key.default == "required").map(|(name, _)| name).collect();
    if let Some(Block::Paragraph(text)) = section.blocks.first() {
        table["description"] = without_links(text).into();
    }
    table
}

fn property(key: &Key, manual: &[Section]) -> Value {
    let mut property = match list_items(key.kind) {
        // A list of one value may go without its brackets.
        Some(items) => {
            let mut forms = forms(items, manual);
            forms.push(json!({ "type": "array", "items": { "anyOf": forms } }));
            any_of(forms)
        }
        None => any_of(forms(key.kind, manual)),
    };
    let text = format!("{}\n\n{}. {}", key.meaning, key.kind, key.describe_default());
    property["description"] = without_links(text.trim()).into();
    property
}

/// What a list holds, if the type reads "List of ...", "Up to 8 ..." or "1 to 16 ...".
fn list_items(kind: &str) -> Option<&str> {
    let counted = || range(kind)?.2.strip_prefix(' ');
    let items = kind.strip_prefix("List ").or(kind.strip_prefix("Up to ")).or_else(counted)?;
    Some(items.strip_prefix("of ").unwrap_or(items))
}

fn any_of(forms: Vec<Value>) -> Value {
    <[Value; 1]>::try_from(forms).map_or_else(|forms| json!({ "anyOf": forms }), |[form]| form)
}

fn forms(kind: &str, manual: &[Section]) -> Vec<Value> {
    kind.split(", or ").map(|words| form(words, manual)).collect()
}

/// Whatever is not named here, such as an address or a name, is a string.
fn form(words: &str, manual: &[Section]) -> Value {
    let is_linked = |section: &&Section| words.ends_with(&format!("](#{})", section.anchor()));
    if let Some(section) = manual.iter().find(is_linked) {
        table(section, manual)
    } else if let Some((least, most, _)) = range(words) {
        json!({ "type": "integer", "minimum": least, "maximum": most })
    } else if let Some(keywords) = keywords(words) {
        json!({ "type": "string", "enum": keywords })
    } else if words == "Boolean" {
        json!({ "type": "boolean" })
    } else if words.starts_with("Duration") {
        json!({ "type": ["number", "string"] })
    } else if words.starts_with("one of each") {
        json!({ "type": "array", "items": { "type": "string" }, "maxItems": 2 })
    } else if words.starts_with("`[") {
        json!({ "type": "array", "items": { "type": "integer" } })
    } else {
        json!({ "type": "string" })
    }
}

/// The bounds of a leading "1 to 16", and what follows them.
fn range(words: &str) -> Option<(u64, u64, &str)> {
    let (least, rest) = words.split_once(" to ")?;
    let (most, rest) = rest.split_at(rest.find([' ', ',', ';']).unwrap_or(rest.len()));
    Some((least.parse().ok()?, most.parse().ok()?, rest))
}

/// A string with capitals, such as `"ADDRESS/LENGTH"`, is a pattern and not a keyword.
fn keywords(words: &str) -> Option<Vec<&str>> {
    let is_choice = words.starts_with("`\"") && words.ends_with("\"`");
    (is_choice && !words.contains(char::is_uppercase)).then(|| quoted(words, '"').collect())
}

fn quoted(text: &str, mark: char) -> impl Iterator<Item = &str> {
    text.split(mark).skip(1).step_by(2)
}
