//! Bridging, IRB and anycast multihoming on the real binary, in a leaf and spine fabric.

mod anycast;
mod clos;
mod frr;
mod ordinary;
mod traffic;
