//! Typed access to a TOML document, which notes each mistake and carries on.

mod claims;
mod duration;
mod log;
mod names;
pub mod syntax;
mod table;
mod value;

pub use claims::Claims;
pub use log::{Checked, Findings, Log, Mistake};
pub use names::Names;
pub use table::{Keys, Table};
pub use value::{Value, all};
