//! The manual's page on the configuration, read as far as it uses Markdown.

const PAGE: &str = include_str!("../../docs/configuration.md");

/// A heading, and what stands between it and the next.
pub struct Section {
    /// From 1, for the page's title.
    pub level: usize,
    pub heading: &'static str,
    pub blocks: Vec<Block>,
}

pub enum Block {
    Paragraph(String),
    Code(Vec<&'static str>),
    Keys(Vec<Key>),
    /// The rows of any other table.
    Table(Vec<Vec<&'static str>>),
}

/// A row of a table of keys.
pub struct Key {
    /// Keys that are alike share a row.
    pub names: &'static str,
    pub kind: &'static str,
    pub default: &'static str,
    pub meaning: &'static str,
}

impl Section {
    pub fn keys(&self) -> impl Iterator<Item = &Key> {
        self.blocks.iter().flat_map(|block| match block {
            Block::Keys(keys) => keys.as_slice(),
            _ => &[],
        })
    }

    /// What follows the `#` in a link to it.
    pub fn anchor(&self) -> String {
        let heading = self.heading.to_lowercase().replace(' ', "-");
        heading.replace(|c: char| !c.is_alphanumeric() && c != '-', "")
    }
}

impl Key {
    /// Its default, as a sentence.
    pub fn describe_default(&self) -> String {
        match self.default.strip_prefix("required") {
            Some(condition) => format!("Required{condition}."),
            None if self.default.is_empty() => String::new(),
            None => format!("Default: {}.", self.default),
        }
    }
}

pub fn sections() -> Vec<Section> {
    let (mut sections, mut lines) = (Vec::<Section>::new(), PAGE.lines());
    while let Some(line) = lines.find(|line| !line.is_empty()) {
        let block = if line.starts_with('#') {
            let (marks, heading) = line.split_once(' ').unwrap_or_default();
            sections.push(Section { level: marks.len(), heading, blocks: Vec::new() });
            continue;
        } else if line.starts_with("```") {
            Block::Code(lines.by_ref().take_while(|line| *line != "```").collect())
        } else {
            prose_or_table(line, lines.by_ref().take_while(|line| !line.is_empty()))
        };
        sections.last_mut().expect("the page starts with its title").blocks.push(block);
    }
    sections
}

fn prose_or_table(first: &'static str, rest: impl Iterator<Item = &'static str>) -> Block {
    if !first.starts_with('|') {
        return Block::Paragraph([first].into_iter().chain(rest).collect::<Vec<_>>().join(" "));
    }
    let cells = |row: &'static str| row.trim_matches('|').split('|').map(str::trim).collect();
    let rows: Vec<Vec<_>> = rest.skip(1).map(cells).collect();
    if !first.starts_with("| Key | Type | Default | Meaning |") {
        return Block::Table(rows);
    }
    let key = |row: &Vec<&'static str>| {
        let &[names, kind, default, meaning] = row.first_chunk()?;
        Some(Key { names, kind, default, meaning })
    };
    Block::Keys(rows.iter().filter_map(key).collect())
}

/// The text with each link reduced to its words.
pub fn without_links(text: &str) -> String {
    let (mut plain, mut rest) = (String::new(), text);
    while let Some((before, target)) = rest.split_once("](") {
        // The words may hold brackets of their own, as code.
        let is_outside_code = |at: &usize| before[*at..].matches('`').count() % 2 == 0;
        let start = before.rmatch_indices('[').map(|(at, _)| at).find(is_outside_code);
        plain.extend(before.char_indices().filter(|(at, _)| Some(*at) != start).map(|(_, c)| c));
        rest = target.split_once(')').unwrap_or_default().1;
    }
    plain + rest
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn links_give_way_to_their_words() {
        assert_eq!(
            without_links("`[a]` as [`[bfd]`](#bfd), or [a CE](ce.md#bgp) (see there)"),
            "`[a]` as `[bfd]`, or a CE (see there)"
        );
    }
}
