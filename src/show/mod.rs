//! `plait show`.

mod bridging;
mod forwarding;
mod json;
mod lines;
mod multicast;
mod router;
mod table;

use std::io::{self, BufWriter, Write};
use std::path::Path;

use plait_api::{Request, Show};

pub use self::lines::{duration, list, peer, percent, up};
pub use self::router::fine;
use self::table::Tables;
pub use self::table::printable;

pub fn show(socket: &Path, show: Show, as_json: bool) -> anyhow::Result<()> {
    show.check().unwrap_or_else(crate::cli::refuse);
    let topic = show.topic;
    let mut rows = plait_api::request(socket, &Request::Show(show))?;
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
