//! `[policy.NAME]` and `[prefix-list.NAME]`.

use std::sync::Arc;

use plait_net::IpNet;

use crate::read::{Checked, Keys, Names, Table, Value, all};
use crate::{Community, Policy, PrefixList, Rule};

const RULE_KEYS: Keys = &[
    "prefixes",
    "prefix-list",
    "communities",
    "action",
    "local-pref",
    "med",
    "add-communities",
    "remove-communities",
    "prepend",
];
const MAX_TABLES: usize = 1024;
const MAX_RULES: usize = 256;
const MAX_PREFIXES: usize = 1 << 20;
const MAX_COMMUNITIES: usize = 32;

/// Things that other tables refer to by name.
pub struct Named<'a, T> {
    names: Names<'a>,
    list: Vec<Checked<Arc<T>>>,
}

impl<'a, T> Named<'a, T> {
    fn read(
        file: &Table<'a>,
        (key, plural): (&'static str, &'static str),
        keys: Keys,
        read: impl Fn(&Table<'a>) -> Checked<T>,
    ) -> Self {
        let (tables, complete) = file.named(key, keys, MAX_TABLES);
        Self {
            names: Names::new(plural, tables.iter().map(|table| table.name).collect(), complete),
            list: tables.iter().map(|table| read(table).map(Arc::new)).collect(),
        }
    }

    /// The one that a value names.
    pub fn resolve(&self, value: Value) -> Checked<Arc<T>> {
        self.list[usize::from(self.names.resolve(value)?)].clone()
    }
}

/// Reads both kinds of table.
pub fn read<'a>(file: &Table<'a>) -> Named<'a, Policy> {
    let lists = Named::read(file, ("prefix-list", "prefix lists"), &["prefixes"], |table| {
        table.required("prefixes", "[\"10.1.0.0/16 le 24\"]", prefix_list)
    });
    Named::read(file, ("policy", "policies"), &["rule"], |table| {
        let rules = table.repeated("policy.NAME.rule", RULE_KEYS, MAX_RULES);
        let rules = all(rules.map(|rule| read_rule(&rule, &lists)))?;
        Ok(Policy { name: table.name.to_owned(), rules })
    })
}

fn read_rule(table: &Table, lists: &Named<PrefixList>) -> Checked<Rule> {
    let own = table.optional("prefixes", |value| prefix_list(value).map(Arc::new));
    let named = table.optional("prefix-list", |value| match table.get("prefixes") {
        Some(own) => Err(value.clash(own, "does not go with `prefixes`", "keep one of the two")),
        None => lists.resolve(value),
    });
    let [communities, add, remove] = ["communities", "add-communities", "remove-communities"]
        .map(|key| table.or(key, Vec::new(), |value| value.list(1..=MAX_COMMUNITIES, community)));
    let [local_pref, med] =
        ["local-pref", "med"].map(|key| table.optional(key, |value| value.integer(0..=u32::MAX)));
    let prepend = table.or("prepend", 0, |value| value.integer(1..=16));
    let rejects =
        table.or("action", false, |value| value.keyword(&[("accept", false), ("reject", true)]))?;
    for key in RULE_KEYS[4..].iter().filter(|_| rejects) {
        table.forbid(key, "has no effect on a rejected route", "remove it, or `action`");
    }
    Ok(Rule {
        prefixes: own?.or(named?),
        communities: communities?,
        rejects,
        local_pref: local_pref?,
        med: med?,
        remove_communities: remove?,
        add_communities: add?,
        prepend: prepend?,
    })
}

fn prefix_list(value: Value) -> Checked<PrefixList> {
    value.list(1..=MAX_PREFIXES, entry).map(PrefixList::new)
}

fn entry(value: Value) -> Checked<(IpNet, u8, u8)> {
    const WANTED: &str = "a prefix without host bits, and if need be `ge LENGTH` and `le LENGTH` \
                          within it, such as 10.1.0.0/16 le 24";
    let words: Vec<&str> = value.text(WANTED)?.split_whitespace().collect();
    parse_entry(&words).ok_or_else(|| value.refuse("is not valid", format_args!("write {WANTED}")))
}

fn parse_entry(words: &[&str]) -> Option<(IpNet, u8, u8)> {
    let (address, length) = words.first()?.split_once('/')?;
    let prefix = IpNet::new(address.parse().ok()?, length.parse().ok()?).ok()?;
    let (own, most) = (prefix.prefix_len(), prefix.max_prefix_len());
    let (shortest, longest) = match words[1..] {
        [] => (own, own),
        ["ge", shortest] => (shortest.parse().ok()?, most),
        ["le", longest] => (own, longest.parse().ok()?),
        ["ge", shortest, "le", longest] => (shortest.parse().ok()?, longest.parse().ok()?),
        _ => return None,
    };
    (prefix == prefix.trunc() && [own, shortest, longest, most].is_sorted())
        .then_some((prefix, shortest, longest))
}

fn community(value: Value) -> Checked<Community> {
    const WANTED: &str = "AS:NUMBER with 16 bits each, AS:NUMBER:NUMBER, graceful-shutdown, no-export or no-advertise";
    let text = value.text(WANTED)?.to_ascii_lowercase();
    let parse = || match text.split(':').collect::<Vec<_>>()[..] {
        ["graceful-shutdown"] => Some(Community::GRACEFUL_SHUTDOWN),
        ["no-export"] => Some(Community::NO_EXPORT),
        ["no-advertise"] => Some(Community::NO_ADVERTISE),
        [asn, number] => Some(Community::Standard(asn.parse().ok()?, number.parse().ok()?)),
        [asn, first, second] => {
            Some(Community::Large(asn.parse().ok()?, first.parse().ok()?, second.parse().ok()?))
        }
        _ => None,
    };
    parse().ok_or_else(|| value.refuse("is not valid", format_args!("write {WANTED}")))
}
