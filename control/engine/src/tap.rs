//! Answers to `trace` and `capture`: opens a tap on the workers, and empties it a page at a time.

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use plait_api::{Capture, CapturedFrame, MAX_TRACED, PacketTrace, Row, Selection, TapStatus};
use plait_dataplane::{
    Direction, Filter, InterfaceSetup, OpenTap, Place, Program, Record, TapKind, TapSetup, Taps,
};
use plait_net::{InterfaceId, PortId};

use crate::Engine;
use crate::explain::unknown;

/// A page ends once it has about so many bytes of JSON, which takes about as long as a step.
const PAGE: usize = 32 << 10;
/// Roughly what a row or a step takes of those, without its frame.
const ROW: usize = 128;
/// A status that cannot be sent tells that the client has gone.
const HEARTBEAT: Duration = Duration::from_secs(1);

/// A trace or a capture under way. Dropping it turns the tap off.
pub struct Watch {
    tap: OpenTap,
    count: u64,
    status: TapStatus,
    reported: Option<Instant>,
}

impl Watch {
    /// Whether it has given all the packets that were asked for.
    pub fn is_done(&self) -> bool {
        self.status.delivered == self.count
    }
}

impl Engine {
    /// Starts to follow packets. The error tells what is wrong with the request.
    pub fn trace(&self, taps: &Arc<Taps>, select: &Selection) -> Result<Watch, String> {
        if select.count.is_none_or(|count| count > MAX_TRACED) {
            return Err(format!("a trace needs a count of at most {MAX_TRACED}"));
        }
        self.open_tap(taps, select, TapKind::Trace)
    }

    /// Starts to copy frames, likewise.
    pub fn capture(&self, taps: &Arc<Taps>, capture: &Capture) -> Result<Watch, String> {
        let direction = capture.direction.map(|direction| match direction {
            plait_api::Direction::In => Direction::In,
            plait_api::Direction::Out => Direction::Out,
        });
        let snap_length = capture.snap_length.map_or(usize::MAX, |length| length as usize);
        self.open_tap(taps, &capture.select, TapKind::Capture(snap_length, direction))
    }

    fn open_tap(
        &self,
        taps: &Arc<Taps>,
        select: &Selection,
        kind: TapKind,
    ) -> Result<Watch, String> {
        let filter = select.filter.as_ref().map(|filter| {
            Program::new(&filter.program).map_err(|fault| fault.to_string()).map(|program| Filter {
                program,
                sees_tags: filter.tags,
                opens_tunnels: filter.inner.then_some(self.config.dataplane.vxlan_port),
            })
        });
        let (places, count) =
            (self.places(select.interface.as_deref())?, select.count.unwrap_or(u64::MAX));
        let ports = PortId::enumerate(&self.config.ports)
            .filter(|(id, _)| places.iter().any(|place| place.port == *id))
            .map(|(_, port)| port.name.clone());
        let status = TapStatus { ports: ports.collect(), ..TapStatus::default() };
        if status.ports.is_empty() {
            return Err("that interface is on no port. Its packets are in tunnels: use --inner on an uplink".into());
        }
        let tap = taps.open(TapSetup { places, filter: filter.transpose()?, count, kind });
        let tap = tap.ok_or(format!("{} traces and captures are running already", Taps::MOST))?;
        Ok(Watch { tap, count, status, reported: None })
    }

    /// What a name stands for. A port or a bundle goes before an interface with the same name.
    fn places(&self, name: Option<&str>) -> Result<Vec<Place>, String> {
        let (config, interfaces) = (&self.config, &self.setup.interfaces);
        let link_name = |port: &plait_config::Port| config.links[port.link.index()].name.as_str();
        let ports = PortId::enumerate(&config.ports);
        let whole: Vec<_> = (ports.clone())
            .filter(|(_, port)| {
                name.is_none_or(|name| port.name == name || link_name(port) == name)
            })
            .map(|(port, _)| Place { port, ethernet_tag: None, station: None })
            .collect();
        let Some(name) = name.filter(|_| whole.is_empty()) else { return Ok(whole) };

        let all = InterfaceId::enumerate(interfaces);
        let Some((_, wanted)) = all.clone().find(|(id, _)| config.interface_name(*id) == name)
        else {
            let names = config.ports.iter().map(|port| port.name.as_str());
            let others = all.map(|(id, _)| config.interface_name(id));
            return Err(unknown("port or interface", name, names.chain(others)));
        };
        // An IRB has no wire but its bridge's circuits.
        let station = wanted.link.is_none().then_some(wanted.mac);
        let is_part = |it: &&InterfaceSetup| match station {
            Some(_) => it.bridge == wanted.bridge,
            None => (it.link, it.vlan) == (wanted.link, wanted.vlan),
        };
        let places = interfaces.iter().filter(is_part).flat_map(|it| {
            let on_link = ports.clone().filter(|(_, port)| Some(port.link) == it.link);
            on_link.map(move |(port, _)| Place {
                port,
                ethernet_tag: Some(it.vlan.ethernet_tag()),
                station,
            })
        });
        Ok(places.collect())
    }

    /// The next page of a trace or a capture, which is empty if there is no news.
    pub fn watch(&self, now: Instant, watch: &mut Watch) -> Vec<Row> {
        let (mut rows, mut size) = (Vec::new(), 0);
        while size < PAGE
            && watch.reported.is_some()
            && let Some(record) = watch.tap.take()
        {
            rows.push(match record {
                Record::Trace { time, cpu, trace } => {
                    let steps = self.steps(&trace);
                    size += ROW * steps.len();
                    Row::Trace(PacketTrace { time_us: micros(time), worker: cpu, steps })
                }
                Record::Frame { time, port, direction, length, bytes } => {
                    size += ROW + 2 * bytes.len();
                    let direction = match direction {
                        Direction::In => plait_api::Direction::In,
                        Direction::Out => plait_api::Direction::Out,
                    };
                    let (time_us, port) = (micros(time), self.port_name(port));
                    Row::Frame(CapturedFrame { time_us, port, direction, length, data: bytes })
                }
            });
        }
        if !rows.is_empty() || watch.reported.is_none_or(|then| now >= then + HEARTBEAT) {
            watch.status.delivered += rows.len() as u64;
            (watch.status.lost, watch.reported) = (watch.tap.lost(), Some(now));
            rows.push(Row::Tap(watch.status.clone()));
        }
        rows
    }
}

fn micros(time: SystemTime) -> u64 {
    time.duration_since(UNIX_EPOCH).map_or(0, |since| since.as_micros() as u64)
}
