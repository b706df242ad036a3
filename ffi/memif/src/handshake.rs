//! A client names its interface, and hands over its regions and then its rings.

use std::fs::File;
use std::sync::Arc;

use crate::message::{AddRegion, AddRing, Init, LAST_REGION, VERSION};
use crate::region::Region;
use crate::ring::Ring;

/// Why a client is refused. It is told, in up to 95 bytes.
pub type Refusal = &'static str;

/// What a client has handed over so far.
pub struct Handshake {
    regions: Vec<Region>,
    rx: Option<(AddRing, File)>,
    tx: Option<(AddRing, File)>,
}

impl Handshake {
    pub fn new(init: &Init) -> Result<Self, Refusal> {
        match (init.version, init.id, init.mode) {
            (VERSION, 0, 0) => Ok(Self { regions: Vec::new(), rx: None, tx: None }),
            (VERSION, 0, _) => Err("the mode must be Ethernet"),
            (VERSION, ..) => Err("the id must be 0"),
            _ => Err("the version must be 2.0"),
        }
    }

    pub fn add_region(&mut self, region: &AddRegion, file: Option<File>) -> Result<(), Refusal> {
        if usize::from(region.index) != self.regions.len() || region.index > LAST_REGION {
            return Err("a region has the wrong index");
        }
        self.regions.push(Region::map(&file.ok_or("a region comes without a file")?, region.size)?);
        Ok(())
    }

    pub fn add_ring(&mut self, ring: AddRing, interrupt: Option<File>) -> Result<(), Refusal> {
        let place = if ring.is_from_client() { &mut self.rx } else { &mut self.tx };
        if ring.index != 0 || place.is_some() {
            return Err("the port has one queue in each direction");
        }
        *place = Some((ring, interrupt.ok_or("a ring comes without an eventfd")?));
        Ok(())
    }

    /// The ring to receive from, and that to send on.
    pub fn finish(self) -> Result<(Ring, Ring), Refusal> {
        let regions: Arc<[Region]> = self.regions.into();
        let open = |ring: Option<(AddRing, File)>| {
            let (ring, interrupt) = ring.ok_or("each direction needs a ring")?;
            let ring = Ring::new(regions.clone(), &ring, interrupt)?;
            ring.has_cookie().then_some(ring).ok_or("a ring has the wrong cookie")
        };
        Ok((open(self.rx)?, open(self.tx)?))
    }
}
