//! `plait show`.

mod bridging;
mod json;
mod lines;
mod multicast;
mod table;

use std::io::{self, BufWriter, Write};
use std::path::Path;

use plait_api::{Request, Topic};

pub use self::lines::percent;
use self::table::Tables;
pub use self::table::printable;

pub fn show(socket: &Path, topic: Topic, as_json: bool) -> anyhow::Result<()> {
    let mut rows = plait_api::request(socket, &Request::Show(topic))?;
    // A router that gives no answer must not leave the start of one in the output.
    let rows = rows.next().transpose()?.map(Ok).into_iter().chain(rows);
    let mut out = BufWriter::new(io::stdout().lock());
    if as_json {
        json::print(&mut out, topic, rows)?;
    } else {
        let mut tables = Tables::new(&mut out);
        for row in rows {
            lines::of(&row?).into_iter().try_for_each(|line| tables.add(line))?;
        }
        tables.finish()?;
    }
    Ok(out.flush()?)
}
