//! One value of the file, and the types that it can be read as.

use std::fmt::Display;
use std::net::IpAddr;
use std::ops::{Range, RangeInclusive};
use std::str::FromStr;

use plait_net::{IpNet, Mac, ParseError, is_link_local, is_unicast};
use toml::Spanned;
use toml::de::DeValue;

use super::log::{Checked, Log, Mistake, Reported, quote};
use super::names::suggest;

/// A value with its key and its place in the file.
#[derive(Clone, Copy)]
pub struct Value<'a> {
    pub(super) key: &'a str,
    pub(super) node: &'a Spanned<DeValue<'a>>,
    pub(super) log: &'a Log,
}

/// Reads every item, also those after a faulty one.
pub fn all<T>(items: impl IntoIterator<Item = Checked<T>>) -> Checked<Vec<T>> {
    items.into_iter().collect::<Vec<_>>().into_iter().collect()
}

impl<'a> Value<'a> {
    /// Where it stands.
    pub fn span(self) -> Range<usize> {
        self.node.span()
    }

    /// The parsed TOML, for keys that take several types.
    pub fn raw(self) -> &'a DeValue<'a> {
        self.node.get_ref()
    }

    /// Its key and, for a scalar, what was written.
    pub(super) fn subject(self) -> String {
        let word = match self.raw() {
            _ if self.key == "password" => return "the password".to_owned(),
            DeValue::Array(_) | DeValue::Table(_) => return quote(self.key),
            DeValue::String(text) => quote(text),
            DeValue::Integer(number) => quote(&number.to_string()),
            DeValue::Float(number) => quote(number.as_str()),
            DeValue::Boolean(truth) => quote(&truth.to_string()),
            DeValue::Datetime(time) => quote(&time.to_string()),
        };
        format!("{} {word}", self.key)
    }

    pub(super) fn report(
        self,
        problem: impl Display,
        other: Option<usize>,
        remedy: impl FnOnce() -> String,
    ) -> Reported {
        self.log.add(|| Mistake {
            span: self.span(),
            message: format!("{} {problem}", self.subject()),
            remedy: remedy(),
            other,
        })
    }

    /// Reports a mistake. `problem` goes on from the key and the value: "is too large".
    pub fn refuse(self, problem: impl Display, remedy: impl Display) -> Reported {
        self.report(problem, None, || remedy.to_string())
    }

    /// Reports that this value and another cannot both stand.
    pub fn clash(self, other: Value, problem: impl Display, remedy: impl Display) -> Reported {
        self.report(problem, Some(other.span().start), || remedy.to_string())
    }

    /// Reports a value of the wrong type.
    pub fn mistyped(self, wanted: impl Display) -> Reported {
        let found = match self.raw() {
            DeValue::String(_) => "a string",
            DeValue::Integer(_) => "an integer",
            DeValue::Float(_) => "a float",
            DeValue::Boolean(_) => "a boolean",
            DeValue::Datetime(_) => "a date",
            DeValue::Array(_) => "a list",
            DeValue::Table(_) => "a table",
        };
        self.refuse(format_args!("cannot be {found}"), format_args!("write {wanted}"))
    }

    /// A string, which `wanted` describes.
    pub fn text(self, wanted: &str) -> Checked<&'a str> {
        let text = self.raw().as_str();
        let text = text.ok_or_else(|| self.mistyped(format_args!("{wanted}, in quotes")))?;
        if text.contains(char::REPLACEMENT_CHARACTER) {
            return Err(self.refuse("holds bytes that are not UTF-8", "save the file as UTF-8"));
        }
        Ok(text)
    }

    /// `true` or `false`.
    pub fn boolean(self) -> Checked<bool> {
        self.raw().as_bool().ok_or_else(|| self.mistyped("true or false, without quotes"))
    }

    /// A whole number in a range.
    pub fn integer<T>(self, range: RangeInclusive<T>) -> Checked<T>
    where
        T: TryFrom<i64> + PartialOrd + Display,
    {
        let wanted = format_args!("a whole number from {} to {}", range.start(), range.end());
        let digits = self.raw().as_integer();
        let digits = digits.ok_or_else(|| self.mistyped(format_args!("{wanted}, unquoted")))?;
        i64::from_str_radix(digits.as_str(), digits.radix())
            .ok()
            .and_then(|number| T::try_from(number).ok())
            .filter(|number| range.contains(number))
            .ok_or_else(|| self.refuse("is out of range", format_args!("write {wanted}")))
    }

    /// A number, or a string of numbers and ranges such as `"1,3-4"`, all within `bounds`.
    pub fn ranges(self, bounds: RangeInclusive<u16>) -> Checked<Vec<RangeInclusive<u16>>> {
        if !self.raw().is_str() {
            return self.integer(bounds).map(|number| vec![number..=number]);
        }
        let number = |text: &str| text.trim().parse().ok().filter(|number| bounds.contains(number));
        let range = |text: &str| {
            let (first, last) = text.split_once('-').unwrap_or((text, text));
            Some(number(first)?..=number(last)?).filter(|range| !range.is_empty())
        };
        self.text("a range")?.split(',').map(range).collect::<Option<_>>().ok_or_else(|| {
            let (min, max) = (bounds.start(), bounds.end());
            let remedy = format!("write rising ranges of {min} to {max}, such as \"2-5\"");
            self.refuse("is not a valid range", remedy)
        })
    }

    /// Whether this is the given keyword, in any letter case.
    pub fn is_keyword(self, keyword: &str) -> bool {
        self.raw().as_str().is_some_and(|text| text.eq_ignore_ascii_case(keyword))
    }

    /// One of some keywords.
    pub fn keyword<T: Copy>(self, choices: &[(&str, T)]) -> Checked<T> {
        if let Some((_, choice)) = choices.iter().find(|(word, _)| self.is_keyword(word)) {
            return Ok(*choice);
        }
        let words: Vec<_> = choices.iter().map(|(word, _)| *word).collect();
        let text = self.text(&words.join(" or "))?;
        Err(self.report("is unknown", None, || suggest(text, &words, "choices")))
    }

    /// One of the value types that have a spelling of their own.
    pub fn parsed<T: FromStr<Err = ParseError>>(self) -> Checked<T> {
        self.text("it as text")?.parse().map_err(|ParseError(expected)| {
            self.refuse("is not valid", format_args!("write {expected}"))
        })
    }

    /// One of the address types, which `wanted` describes.
    pub fn spelled<T: FromStr>(self, wanted: &str) -> Checked<T> {
        let refuse = |_| self.refuse("is not valid", format_args!("write {wanted}"));
        self.text(wanted)?.parse().map_err(refuse)
    }

    /// A MAC that one station can own.
    pub fn mac(self) -> Checked<Mac> {
        Some(self.parsed::<Mac>()?).filter(|mac| mac.is_unicast()).ok_or_else(|| {
            self.refuse("is not unicast", "write a non-zero MAC with an even first byte, like 02")
        })
    }

    /// Any IP address.
    pub fn address(self) -> Checked<IpAddr> {
        self.spelled("an IP address without a prefix length, such as 192.0.2.1 or 2001:db8::1")
    }

    /// An address with a prefix length.
    pub fn prefix(self) -> Checked<IpNet> {
        let wanted = "an address with its prefix length, such as 192.0.2.0/24 or 2001:db8::/64";
        let text = self.text(wanted)?;
        // `IpNet` alone would take 010 for ten, where other programs read eight.
        let parts = text.split_once('/');
        parts
            .and_then(|(address, length)| {
                IpNet::new(address.parse().ok()?, length.parse().ok()?).ok()
            })
            .ok_or_else(|| self.refuse("is not valid", format_args!("write {wanted}")))
    }

    /// Checks that one host can own an address that was read from this value.
    pub fn unicast(self, address: IpAddr) -> Checked<IpAddr> {
        is_unicast(address).then_some(address).ok_or_else(|| {
            let remedy = "write a host's address: not zero, loopback, multicast or reserved";
            self.refuse("is not a unicast address", remedy)
        })
    }

    /// A unicast address that is not link-local.
    pub fn routable_address(self) -> Checked<IpAddr> {
        let address = self.unicast(self.address()?)?;
        if is_link_local(address) {
            return Err(self.refuse("is link-local", "write an address that can be routed"));
        }
        Ok(address)
    }

    /// A routable address, or a list with one of each IP version.
    pub fn address_of_each_version(self) -> Checked<Vec<(IpAddr, Self)>> {
        let addresses = self.list(1..=2, |item| Ok((item.routable_address()?, item)))?;
        match addresses[..] {
            [(first, _), (second, item)] if first.is_ipv4() == second.is_ipv4() => {
                Err(item.refuse("repeats an IP version", "list one IPv4 and one IPv6 address"))
            }
            _ => Ok(addresses),
        }
    }

    /// The items of a list. Anything else counts as a list of one.
    pub fn items(self) -> impl ExactSizeIterator<Item = Self> {
        let nodes = self.raw().as_array().map_or(std::slice::from_ref(self.node), |list| list);
        nodes.iter().map(move |node| Self { node, ..self })
    }

    /// Reads each item of a list whose length is in a range.
    pub fn list<T>(
        self,
        length: RangeInclusive<usize>,
        read: impl FnMut(Self) -> Checked<T>,
    ) -> Checked<Vec<T>> {
        let count = self.items().len();
        if !length.contains(&count) {
            let remedy = format!("list from {} to {}", length.start(), length.end());
            return Err(self.refuse(format_args!("has {count} items"), remedy));
        }
        all(self.items().map(read))
    }
}
