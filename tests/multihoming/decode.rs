//! The EVPN routes in a capture, as tshark reads them.

use plait_lab::{Node, Wire};
use serde_json::Value;

/// One route of an UPDATE.
#[derive(Debug)]
pub struct Route {
    nlri: Value,
    nlri_hex: String,
    attributes: Vec<Value>,
    pub is_withdrawn: bool,
}

/// Every value with this name, at any depth.
fn find<'a>(tree: &'a Value, name: &str) -> Vec<&'a Value> {
    match tree {
        Value::Array(items) => items.iter().flat_map(|item| find(item, name)).collect(),
        Value::Object(fields) => (fields.iter())
            .flat_map(|(key, value)| match value {
                Value::Array(repeats) if key == name => repeats.iter().collect(),
                _ if key == name => vec![value],
                _ => find(value, name),
            })
            .collect(),
        _ => Vec::new(),
    }
}

/// The bytes of every field with this name. tshark gives them first, and then their position.
fn hex<'a>(tree: &'a Value, name: &str) -> Vec<&'a str> {
    let parts = find(tree, &format!("{name}_raw")).into_iter();
    parts.filter_map(|part| part.get(0).unwrap_or(part).as_str()).collect()
}

impl Route {
    /// The values of the field `bgp.evpn.nlri.NAME`, joined by commas.
    pub fn field(&self, name: &str) -> String {
        let values = find(&self.nlri, &format!("bgp.evpn.nlri.{name}"));
        values.into_iter().filter_map(Value::as_str).collect::<Vec<_>>().join(",")
    }

    /// All 24 bits of its label field, which tshark may take for an MPLS label or a VNI.
    pub fn label(&self) -> u32 {
        let bytes = self.nlri_hex.as_str();
        u32::from_str_radix(&bytes[bytes.len() - 6..], 16).unwrap()
    }

    /// The values of `bgp.NAME` in the path attributes.
    pub fn attribute(&self, name: &str) -> String {
        let name = format!("bgp.{name}");
        let values = self.attributes.iter().flat_map(|attribute| find(attribute, &name));
        values.filter_map(Value::as_str).collect::<Vec<_>>().join(",")
    }

    /// Its extended communities in hex, sorted. tshark has no names for some of them.
    pub fn communities(&self) -> Vec<&str> {
        let mut all: Vec<_> =
            self.attributes.iter().flat_map(|it| hex(it, "bgp.ext_community")).collect();
        all.sort_unstable();
        all
    }

    pub fn is_per_es(&self) -> bool {
        self.field("rt") == "1" && self.field("etag") == u32::MAX.to_string()
    }

    pub fn is_per_evi(&self) -> bool {
        self.field("rt") == "1" && !self.is_per_es()
    }
}

/// What a speaker has sent so far, in order.
#[track_caller]
pub fn routes(node: &Node, wire: &mut Wire, speaker: &str) -> Vec<Route> {
    let (path, filter) = (wire.save(), format!("bgp.type == 2 && ip.src == {speaker}"));
    let arguments =
        ["-r", path.to_str().unwrap(), "-Y", &filter, "-T", "json", "-x", "--no-duplicate-keys"];
    let frames = serde_json::from_str(&node.run("tshark", &arguments)).unwrap();
    let of_update = |update: &Value| {
        let attributes: Vec<_> =
            find(update, "bgp.update.path_attribute").into_iter().cloned().collect();
        let is_withdrawn = !find(update, "bgp.update.path_attribute.mp_unreach_nlri").is_empty();
        let route = |(nlri, hex): (&Value, &str)| Route {
            nlri: nlri.clone(),
            nlri_hex: hex.to_owned(),
            attributes: attributes.clone(),
            is_withdrawn,
        };
        let nlris = find(update, "bgp.evpn.nlri").into_iter().zip(hex(update, "bgp.evpn.nlri"));
        nlris.map(route).collect::<Vec<_>>()
    };
    find(&frames, "bgp").into_iter().flat_map(of_update).collect()
}

/// The latest advertisement that meets the condition.
#[track_caller]
pub fn latest(routes: &[Route], condition: impl Fn(&Route) -> bool) -> &Route {
    let found = routes.iter().rfind(|route| !route.is_withdrawn && condition(route));
    found.expect("no such route was advertised")
}
