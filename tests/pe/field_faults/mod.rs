//! Kinds of fault that operators have met in other routers.

mod packet_sizes;
mod paths;
mod startup;
mod updates;
mod vni;
