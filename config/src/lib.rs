//! The configuration file: schema, defaults and validation.
//!
//! `read` turns TOML into typed values that know their place in the file, `section` holds the keys
//! and rules of each table, and `report` prints what they found wrong.

mod difference;
mod encoding;
mod load;
mod model;
mod read;
mod report;
mod secret;
mod section;
mod succession;

pub use difference::{Difference, Edit};
pub use load::Source;
pub use model::*;
pub use report::Error;
