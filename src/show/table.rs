//! Tables with aligned columns, of any length.

use std::io::{self, Write};

/// How many lines are read before the columns' widths are fixed for them.
const BATCH: usize = 4096;

/// A line of the table with these headings.
pub struct Line {
    pub headings: &'static [&'static str],
    pub cells: Vec<String>,
}

struct Table {
    headings: &'static [&'static str],
    widths: Vec<usize>,
    waiting: Vec<Vec<String>>,
}

/// Prints tables in the order that their first lines came.
pub struct Tables<W> {
    out: W,
    tables: Vec<Table>,
    has_printed: bool,
}

impl<W: Write> Tables<W> {
    pub fn new(out: W) -> Self {
        Self { out, tables: Vec::new(), has_printed: false }
    }

    pub fn add(&mut self, Line { headings, cells }: Line) -> io::Result<()> {
        let position =
            self.tables.iter().position(|table| table.headings == headings).unwrap_or_else(|| {
                let waiting = vec![headings.iter().map(ToString::to_string).collect()];
                self.tables.push(Table { headings, widths: vec![0; headings.len()], waiting });
                self.tables.len() - 1
            });
        let waiting = &mut self.tables[position].waiting;
        waiting.push(cells.iter().map(|cell| printable(cell)).collect());
        if waiting.len() >= BATCH {
            self.print_up_to(position)?;
        }
        Ok(())
    }

    pub fn finish(mut self) -> io::Result<()> {
        match self.tables.len().checked_sub(1) {
            Some(last) => self.print_up_to(last),
            None => writeln!(self.out, "nothing to show"),
        }
    }

    /// Prints what waits in a table, after finishing those before it.
    fn print_up_to(&mut self, last: usize) -> io::Result<()> {
        for table in &mut self.tables[..=last] {
            let is_new = table.widths.iter().all(|width| *width == 0);
            if std::mem::replace(&mut self.has_printed, true) && is_new {
                writeln!(self.out)?;
            }
            table.print(&mut self.out)?;
        }
        self.tables.drain(..last);
        Ok(())
    }
}

impl Table {
    fn print(&mut self, out: &mut impl Write) -> io::Result<()> {
        for cells in &self.waiting {
            self.widths
                .iter_mut()
                .zip(cells)
                .for_each(|(width, cell)| *width = cell.chars().count().max(*width));
        }
        for cells in self.waiting.drain(..) {
            let line: String = cells
                .iter()
                .zip(&self.widths)
                .map(|(cell, width)| format!("{cell:width$}  "))
                .collect();
            writeln!(out, "{}", line.trim_end())?;
        }
        Ok(())
    }
}

/// Some cells quote a BGP neighbour, who must not get to drive the terminal.
pub fn printable(cell: &str) -> String {
    cell.chars().map(|c| if c.is_control() { char::REPLACEMENT_CHARACTER } else { c }).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn interleaved_tables_come_out_whole_and_aligned() {
        let mut out = Vec::new();
        let mut tables = Tables::new(&mut out);
        let lines: [(&[&str], _); 3] =
            [(&["A", "B"], ["long", "1"]), (&["C", "D"], ["\x1b", ""]), (&["A", "B"], ["x", "2"])];
        for (headings, cells) in lines {
            tables.add(Line { headings, cells: cells.map(String::from).into() }).unwrap();
        }
        tables.finish().unwrap();
        assert_eq!(
            String::from_utf8(out).unwrap(),
            "A     B\nlong  1\nx     2\n\nC  D\n\u{fffd}\n"
        );
    }
}
