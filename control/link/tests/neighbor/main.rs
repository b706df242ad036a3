//! The neighbour cache in virtual time. Etherparse builds what arrives and reads what is sent.

mod answering;
mod arbitrary;
mod limits;
mod pe;
mod resolving;
mod segment;
mod wire;
