//! LACP: its PDUs, and aggregators that are cabled together in virtual time.

mod machines;
mod pdus;
mod rig;
