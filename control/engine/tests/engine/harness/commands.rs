//! `show` and `clear` as an operator types them.

use clap::{Args, Command};
use plait_api::{Clear, Cleared, Event, Row, Show};

use super::Fabric;

/// The request that these words make, such as `routes --vrf red`.
#[track_caller]
pub fn command<T: Args>(words: &str) -> T {
    let parser = T::augment_args(Command::new("plait").no_binary_name(true));
    T::from_arg_matches(&parser.try_get_matches_from(words.split(' ')).unwrap()).unwrap()
}

/// The rows of one kind that a PE shows for some words.
macro_rules! rows {
    ($fabric:expr, $pe:expr, $kind:ident, $words:expr) => {
        Vec::from_iter($fabric.shown($pe, &$words).into_iter().filter_map(|row| match row {
            plait_api::Row::$kind(it) => Some(it),
            plait_api::Row::Error(why) => panic!("{why}"),
            _ => None,
        }))
    };
}
pub(crate) use rows;

impl Fabric {
    #[track_caller]
    pub fn shown(&self, pe: u8, words: &str) -> Vec<Row> {
        self.pe(pe).show(command::<Show>(words))
    }

    /// The events that pass a filter, such as `--kind link`.
    pub fn events(&self, pe: u8, filter: &str) -> Vec<Event> {
        rows!(self, pe, Events, format!("events {filter}").trim_end())
    }

    /// How many entries were cleared, and how many kept.
    #[track_caller]
    pub fn clear(&mut self, pe: u8, words: &str) -> (u64, u64) {
        let Cleared { cleared, kept } = self.try_clear(pe, words).unwrap();
        self.settle();
        (cleared, kept)
    }

    /// Takes no step afterwards.
    pub fn try_clear(&mut self, pe: u8, words: &str) -> Result<Cleared, String> {
        self.pes.get_mut(&pe).unwrap().clear(&command::<Clear>(words))
    }
}
