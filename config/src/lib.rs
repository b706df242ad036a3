//! The configuration file: schema, defaults and validation.
//!
//! `read` turns TOML into typed values that know their place in the file, `section` holds the keys
//! and rules of each table, and `report` prints what they found wrong.

mod bridging;
mod encoding;
mod load;
mod model;
mod policy;
mod protocols;
mod read;
mod report;
mod secret;
mod section;

pub use bridging::*;
pub use model::*;
pub use policy::*;
pub use protocols::*;
pub use report::Error;
