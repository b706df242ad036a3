//! Refuses a filter that names what the router does not have, since no row would tell of the typo.

use plait_api::{Filter, Topic, is_of_bridge};

use crate::Engine;

/// How many names an error lists.
const LISTED: usize = 16;

impl Engine {
    pub(super) fn check_names(&self, filter: &Filter, topic: Topic) -> Result<(), String> {
        // The history may speak of what has gone since.
        if topic == Topic::Events && self.history.mentions(filter) {
            return Ok(());
        }
        let config = &self.config;
        let vrfs = config.vrfs.iter().map(|it| &it.name);
        let bridges = config.bridges.iter().map(|it| &it.mac_vrf.name);
        let circuits = config.circuits.iter().map(|it| &it.name);
        let interfaces = config.interfaces.iter().map(|it| &it.name).chain(circuits);
        let bundles =
            config.links.iter().filter(|it| it.name != config.ports[it.ports[0].index()].name);
        let ports = config.ports.iter().map(|it| &it.name).chain(bundles.map(|it| &it.name));
        let segments = config.segments.iter().map(|it| &it.name);
        check("VRF", &filter.vrf, vrfs, str::eq)?;
        check("bridge", &filter.bridge, bridges, is_of_bridge)?;
        check("interface", &filter.interface, interfaces, str::eq)?;
        check("port", &filter.port, ports, str::eq)?;
        check("segment", &filter.segment, segments, str::eq)?;
        let Some(wanted) = filter.neighbor else { return Ok(()) };
        let bfd = self.liveness.sessions.iter(self.history.started).map(|(key, _)| key.remote);
        let mut all: Vec<_> = self.speaker.peers().map(|(_, it)| it.address).chain(bfd).collect();
        if all.contains(&wanted) {
            return Ok(());
        }
        all.sort_unstable();
        all.dedup();
        Err(unknown("neighbour", &wanted.to_string(), all.iter()))
    }
}

fn check<'a>(
    thing: &str,
    wanted: &Option<String>,
    names: impl Iterator<Item = &'a String> + Clone,
    matches: fn(&str, &str) -> bool,
) -> Result<(), String> {
    match wanted {
        Some(wanted) if !names.clone().any(|name| matches(name, wanted)) => {
            Err(unknown(thing, wanted, names))
        }
        _ => Ok(()),
    }
}

fn unknown(thing: &str, wanted: &str, mut known: impl Iterator<Item = impl ToString>) -> String {
    let listed: Vec<_> = known.by_ref().take(LISTED).map(|name| name.to_string()).collect();
    let others = match known.count() {
        _ if listed.is_empty() => "The router has none".into(),
        0 => format!("The {thing}s are {}", listed.join(", ")),
        more => format!("The {thing}s are {} and {more} more", listed.join(", ")),
    };
    format!("there is no {thing} `{}`. {others}", wanted.escape_debug())
}
