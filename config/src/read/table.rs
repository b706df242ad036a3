//! A table of the file, whose keys may be in any letter case.
//!
//! TOML holds `[Port.a]` and `[port.b]` apart, so one key here can have several values. Tables and
//! lists of tables are joined; for anything else that is a mistake.

use std::fmt::Display;
use std::ops::Range;

use toml::de::{DeTable, DeValue};

use super::log::{Checked, Log, Mistake, Reported, quote};
use super::names::{MAX_NAME, closest, suggest};
use super::{Value, all};

/// The keys that a table may have.
pub type Keys = &'static [&'static str];

/// A table whose keys are all known.
pub struct Table<'a> {
    /// The user's name for it, or else its key.
    pub name: &'a str,
    /// For a table with a user's name, the key that it is under.
    kind: Option<&'a str>,
    span: Range<usize>,
    values: Vec<Value<'a>>,
    /// Keys that seem to be there, misspelt or mistyped, and so are not also reported as missing.
    spoilt: Vec<(&'static str, Reported)>,
    log: &'a Log,
}

impl<'a> Value<'a> {
    /// A table with some of these keys.
    pub fn table(self, keys: Keys) -> Checked<Table<'a>> {
        let mut table = Table::empty(self.key, self.span(), self.log);
        table.absorb(self.entries("a table: { key = value, ... }")?, keys);
        Ok(table)
    }

    fn entries(self, wanted: impl Display) -> Checked<&'a DeTable<'a>> {
        self.raw().as_table().ok_or_else(|| self.mistyped(wanted))
    }
}

impl<'a> Table<'a> {
    /// The whole file.
    pub fn root(entries: &'a DeTable<'a>, keys: Keys, log: &'a Log) -> Self {
        let mut table = Self::empty("", 0..0, log);
        table.absorb(entries, keys);
        table
    }

    fn empty(name: &'a str, span: Range<usize>, log: &'a Log) -> Self {
        Self { name, kind: None, span, values: Vec::new(), spoilt: Vec::new(), log }
    }

    fn absorb(&mut self, entries: &'a DeTable<'a>, keys: Keys) {
        for (written, node) in entries {
            let word: &str = written.get_ref();
            let key = keys.iter().find(|key| key.eq_ignore_ascii_case(word));
            // Where a password belongs, an unknown key may be a guess at its name.
            if key.map_or(keys.contains(&"password"), |key| *key == "password") {
                self.log.hide(node.span());
            }
            if let Some(key) = key {
                self.values.push(Value { key, node, log: self.log });
                continue;
            }
            let reported = self.log.add(|| Mistake {
                span: written.span(),
                message: format!("unknown key {} in {}", quote(word), self.subject()),
                remedy: suggest(word, keys, "keys"),
                other: None,
            });
            self.spoilt.extend(closest(word, keys).map(|meant| (meant, reported)));
        }
        self.values.sort_by_key(|value| value.span().start);
    }

    fn subject(&self) -> String {
        match self.kind {
            Some(kind) => format!("{kind} {}", quote(self.name)),
            None if self.name.is_empty() => "the file".to_owned(),
            None => quote(self.name),
        }
    }

    fn report(
        &self,
        other: Option<usize>,
        problem: impl Display,
        remedy: impl Display,
    ) -> Reported {
        self.log.add(|| Mistake {
            span: self.span.clone(),
            message: format!("{} {problem}", self.subject()),
            remedy: remedy.to_string(),
            other,
        })
    }

    /// Reports a mistake of the table as a whole. `problem` goes on from its name.
    pub fn refuse(&self, problem: impl Display, remedy: impl Display) -> Reported {
        self.report(None, problem, remedy)
    }

    /// Reports that this table and what stands at `other` cannot both be.
    pub fn clash(&self, other: Range<usize>, problem: impl Display, remedy: &str) -> Reported {
        self.report(Some(other.start), problem, remedy)
    }

    /// Where its name stands.
    pub fn span(&self) -> Range<usize> {
        self.span.clone()
    }

    /// An error if an earlier mistake may have hidden `key`.
    pub fn intact(&self, key: &str) -> Checked<()> {
        let spoilt = self.spoilt.iter().find(|(meant, _)| *meant == key);
        spoilt.map_or(Ok(()), |(_, reported)| Err(*reported))
    }

    /// Reports that a key is missing.
    pub fn lacks(&self, key: &str, remedy: impl Display) -> Reported {
        self.intact(key).err().unwrap_or_else(|| self.refuse(format_args!("lacks `{key}`"), remedy))
    }

    fn each(&self, key: &str) -> impl Iterator<Item = Value<'a>> {
        self.values.iter().copied().filter(move |value| value.key == key)
    }

    /// The value of a key, unread.
    pub fn get(&self, key: &str) -> Option<Value<'a>> {
        self.each(key).next()
    }

    /// Reads a key if it is there.
    pub fn optional<T>(
        &self,
        key: &str,
        read: impl FnOnce(Value<'a>) -> Checked<T>,
    ) -> Checked<Option<T>> {
        let mut values = self.each(key);
        match (values.next(), values.next()) {
            (None, _) => self.intact(key).map(|()| None),
            (Some(value), None) => read(value).map(Some),
            (Some(first), Some(second)) => {
                Err(second.clash(first, "repeats a key in another letter case", "remove one"))
            }
        }
    }

    /// Reads a key that has a default.
    pub fn or<T>(
        &self,
        key: &str,
        default: T,
        read: impl FnOnce(Value<'a>) -> Checked<T>,
    ) -> Checked<T> {
        Ok(self.optional(key, read)?.unwrap_or(default))
    }

    /// Reads a key that must be there. `example` is a value for it, in TOML.
    pub fn required<T>(
        &self,
        key: &str,
        example: &str,
        read: impl FnOnce(Value<'a>) -> Checked<T>,
    ) -> Checked<T> {
        let lacks = || self.lacks(key, format_args!("add it, as in {key} = {example}"));
        self.optional(key, read)?.ok_or_else(lacks)
    }

    /// Refuses a key that does not go with the others.
    pub fn forbid(&self, key: &str, problem: &str, remedy: &str) {
        if let Some(value) = self.get(key) {
            value.refuse(problem, remedy);
        }
    }

    /// `[key]`, which is empty if the file lacks it.
    pub fn section(&self, key: &'static str, keys: Keys) -> Self {
        let mut table = Self::empty(key, self.get(key).map_or(0..0, Value::span), self.log);
        let parts = all(self.each(key).map(|value| value.entries(format_args!("[{key}]"))));
        match parts {
            Ok(parts) => parts.into_iter().for_each(|entries| table.absorb(entries, keys)),
            Err(reported) => table.spoilt.extend(keys.iter().map(|key| (*key, reported))),
        }
        table
    }

    /// Each `[[header]]` up to the `most`th, in the file's order.
    pub fn repeated(&self, header: &str, keys: Keys, most: usize) -> impl Iterator<Item = Self> {
        let key = header.rsplit('.').next().unwrap_or(header);
        let mut items = Vec::new();
        for value in self.each(key) {
            match value.raw() {
                DeValue::Array(_) => items.extend(value.items()),
                _ => _ = value.mistyped(format_args!("[[{header}]], with two brackets")),
            }
        }
        items.sort_by_key(|item| item.span().start);
        if let Some(excess) = items.get(most) {
            excess.refuse("is one too many", format_args!("keep to at most {most}"));
        }
        items.into_iter().take(most).filter_map(move |item| item.table(keys).ok())
    }

    /// Each `[key.NAME]`, sorted by name, and whether that is all of them.
    pub fn named(&self, key: &'static str, keys: Keys, most: usize) -> (Vec<Self>, Checked<()>) {
        let mut complete = self.intact(key);
        let mut tables = Vec::new();
        for value in self.each(key) {
            let wanted = format_args!("a table with a name: [{key}.NAME]");
            let entries = value.entries(wanted).inspect_err(|lost| complete = Err(*lost));
            for (name, node) in entries.into_iter().flatten() {
                let mut table = Self::empty(name.get_ref(), name.span(), self.log);
                table.kind = Some(key);
                match table.fill_named(node.get_ref(), keys) {
                    Ok(()) => tables.push(table),
                    Err(lost) => complete = Err(lost),
                }
            }
        }
        tables.sort_by_key(|table| table.span.start);
        if let Some(excess) = tables.get(most) {
            complete =
                Err(excess.refuse("is one too many", format_args!("keep to at most {most}")));
            tables.truncate(most);
        }
        tables.sort_by_key(|table| table.name);
        tables.dedup_by(|second, first| {
            let same = second.name == first.name;
            same.then(|| second.clash(first.span(), "is defined twice", "rename one")).is_some()
        });
        (tables, complete)
    }

    fn fill_named(&mut self, node: &'a DeValue<'a>, keys: Keys) -> Checked<()> {
        let kind = self.kind.unwrap_or_default();
        let entries = node.as_table().ok_or_else(|| {
            self.refuse("is not a table", format_args!("put its keys under a [{kind}.NAME] line"))
        })?;
        let allowed = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
        if !(1..=MAX_NAME).contains(&self.name.len()) || !self.name.chars().all(allowed) {
            let remedy = format!("use 1 to {MAX_NAME} ASCII letters, digits, `-`, `_` and `.`");
            return Err(self.refuse("has an invalid name", remedy));
        }
        let is_part_of_name = |word: &str| word.bytes().all(|byte| byte.is_ascii_digit());
        if let Some(part) = entries.keys().find(|word| is_part_of_name(word.get_ref())) {
            let name = quote(&format!("[{kind}.\"{}.{}\"]", self.name, part.get_ref()));
            return Err(self.refuse("has its name cut at a dot", format_args!("write {name}")));
        }
        self.absorb(entries, keys);
        Ok(())
    }
}
