//! plait.toml(5): the manual's page on the configuration, with its tables as lists.

use clap_mangen::roff::{Inline, Roff, bold, line_break, roman};

use super::SOURCE;
use super::manual::{Block, Section, without_links};
use crate::cli::DEFAULT_CONFIG;

pub fn page(manual: &[Section]) -> String {
    let mut page = Roff::new();
    page.control("TH", ["plait.toml", "5", " ", SOURCE]);
    page.control("SH", ["NAME"]).text([roman("plait.toml - the configuration of a plait router")]);
    page.control("SH", ["SYNOPSIS"]).text([bold(DEFAULT_CONFIG)]);
    for Section { level, heading, blocks } in manual {
        match level {
            1 => page.control("SH", ["DESCRIPTION"]),
            2 => page.control("SH", [heading.trim_matches('`')]),
            _ => page.control("SS", [heading.trim_matches('`')]),
        };
        blocks.iter().for_each(|block| add(&mut page, block));
    }
    page.control("SH", ["SEE ALSO"]);
    page.text(styled("`plait`(1), and the manual and examples in /usr/share/doc/plait"));
    page.render()
}

fn add(page: &mut Roff, block: &Block) {
    match block {
        Block::Paragraph(text) => _ = page.control("PP", []).text(styled(text)),
        Block::Code(lines) => {
            page.control("IP", []).control("EX", []);
            for line in lines {
                page.text([roman(*line)]);
            }
            page.control("EE", []);
        }
        Block::Keys(keys) => {
            for key in keys {
                let mut text = styled(&format!("{}. {}", key.kind, key.describe_default()));
                text.push(line_break());
                text.extend(styled(key.meaning));
                page.control("TP", []).text(styled(key.names)).text(text);
            }
        }
        Block::Table(rows) => {
            for (term, rest) in rows.iter().filter_map(|row| row.split_first()) {
                page.control("TP", []).text(styled(term)).text(styled(&rest.join(". ")));
            }
        }
    }
}

/// Code is bold.
fn styled(text: &str) -> Vec<Inline> {
    let style = |(at, run): (usize, &str)| if at % 2 == 1 { bold(run) } else { roman(run) };
    without_links(text).split('`').enumerate().map(style).collect()
}
