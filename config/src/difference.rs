//! What two files say differently, in their own words. It knows no key, and so misses none.

use std::collections::{BTreeMap, BTreeSet};

use toml::de::{DeTable, DeValue};

use crate::{Source, encoding};

/// The tables that are written `[KIND.NAME]`.
const NAMED: [&str; 8] =
    ["port", "bundle", "interface", "vrf", "bridge", "segment", "policy", "prefix-list"];

/// What has become of a table.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Edit {
    /// Only the second file has it.
    Add,
    /// Some of its keys differ.
    Change,
    /// Only the first file has it.
    Remove,
}

/// A table that differs. No value is given, since one may be a password.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Difference {
    /// How.
    pub edit: Edit,
    /// Such as `evpn`, `vrf.red` or `route 10.1.0.0/24 in red`.
    pub table: String,
    /// For a change, the keys that have come, gone or got another value.
    pub keys: Vec<String>,
}

impl Source {
    /// What a later file says differently, in order of the tables' names. Both must be valid.
    pub fn differences(&self, later: &Self) -> Vec<Difference> {
        let texts = [self, later].map(|source| encoding::decode(&source.bytes));
        let roots = texts.each_ref().map(|text| DeTable::parse(text).ok());
        let [old, new] = roots
            .each_ref()
            .map(|root| root.as_ref().map(|root| outline(root.get_ref())).unwrap_or_default());
        let names: BTreeSet<&String> = old.keys().chain(new.keys()).collect();
        let difference = |name: &String| {
            let (old, new) = (old.get(name).copied(), new.get(name).copied());
            // A section such as `[evpn]` is there, with its defaults, even if it is not written.
            let is_section = !name.contains(['.', ' ']);
            let (edit, keys) = match (old, new) {
                (None, _) if !is_section => (Edit::Add, Vec::new()),
                (_, None) if !is_section => (Edit::Remove, Vec::new()),
                _ => {
                    let mut keys = differing_keys(old, new);
                    keys.retain(|key| name != "bgp" || key != "neighbor");
                    (Edit::Change, Some(keys).filter(|keys| !keys.is_empty())?)
                }
            };
            Some(Difference { edit, table: name.escape_debug().to_string(), keys })
        };
        names.into_iter().filter_map(difference).collect()
    }
}

fn get<'a, 'i>(table: &'a DeTable<'i>, key: &str) -> Option<&'a DeValue<'i>> {
    table.get(key).map(|value| value.get_ref())
}

/// Every table, by the name that a difference gives it.
fn outline<'a, 'i>(root: &'a DeTable<'i>) -> BTreeMap<String, &'a DeTable<'i>> {
    let mut tables = BTreeMap::new();
    for (kind, value) in root {
        match (&**kind.get_ref(), value.get_ref().as_table()) {
            (kind, Some(named)) if NAMED.contains(&kind) => {
                tables.extend(named.iter().filter_map(|(name, table)| {
                    Some((format!("{kind}.{}", name.get_ref()), table.get_ref().as_table()?))
                }))
            }
            (kind, Some(section)) => drop(tables.insert(kind.to_owned(), section)),
            (kind, None) => tables.extend(repeated(kind, value.get_ref())),
        }
    }
    let neighbors = tables.get("bgp").and_then(|bgp| get(bgp, "neighbor"));
    tables.extend(neighbors.into_iter().flat_map(|list| repeated("bgp.neighbor", list)));
    tables
}

/// The tables of a `[[KIND]]`, each named by the keys that tell it from the others.
fn repeated<'a, 'i>(kind: &str, list: &'a DeValue<'i>) -> Vec<(String, &'a DeTable<'i>)> {
    let name = |table: &DeTable<'_>| {
        let text = |key| get(table, key).and_then(DeValue::as_str);
        let own = ["prefix", "address", "range"].into_iter().find_map(text);
        let link = text("interface").filter(|_| text("prefix").is_none());
        let vrf = text("vrf").filter(|vrf| *vrf != "underlay");
        let parts = [(" ", own), (" on ", link), (" in ", vrf)].into_iter();
        parts.fold(kind.to_owned(), |name, (joint, part)| match part {
            Some(part) => name + joint + part,
            None => name,
        })
    };
    let items = list.as_array().into_iter().flat_map(|items| items.iter());
    items.filter_map(|item| item.get_ref().as_table()).map(|table| (name(table), table)).collect()
}

fn differing_keys(old: Option<&DeTable<'_>>, new: Option<&DeTable<'_>>) -> Vec<String> {
    let of_old = old.into_iter().flat_map(|table| table.keys()).map(|key| &**key.get_ref());
    let of_new = new.into_iter().flat_map(|table| table.keys()).map(|key| &**key.get_ref());
    let keys: BTreeSet<&str> = of_old.chain(of_new).collect();
    let differs = |key: &&str| {
        let values = old.and_then(|it| get(it, key)).zip(new.and_then(|it| get(it, key)));
        !values.is_some_and(|(old, new)| is_same(old, new))
    };
    keys.into_iter().filter(differs).map(String::from).collect()
}

fn is_same(old: &DeValue<'_>, new: &DeValue<'_>) -> bool {
    match (old, new) {
        (DeValue::String(old), DeValue::String(new)) => old == new,
        (DeValue::Integer(old), DeValue::Integer(new)) => {
            (old.as_str(), old.radix()) == (new.as_str(), new.radix())
        }
        (DeValue::Float(old), DeValue::Float(new)) => old.as_str() == new.as_str(),
        (DeValue::Boolean(old), DeValue::Boolean(new)) => old == new,
        (DeValue::Array(old), DeValue::Array(new)) => {
            old.len() == new.len()
                && old
                    .iter()
                    .zip(new.iter())
                    .all(|(old, new)| is_same(old.get_ref(), new.get_ref()))
        }
        (DeValue::Table(old), DeValue::Table(new)) => {
            differing_keys(Some(old), Some(new)).is_empty()
        }
        _ => false,
    }
}
