//! The listening sockets: one for each table and IP version that a neighbour has.

use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::fd::AsRawFd;

use plait_config::{Bgp, Neighbor};
use plait_net::{IpNet, VrfId, host_prefix};
use tokio::net::TcpListener;

use super::socket::{new_socket, set_password};
use super::{Opener, options};

/// What a listener is for.
pub(super) struct Post {
    pub vrf: VrfId,
    address: SocketAddr,
    /// The neighbours that need options on it, by the addresses that they call from.
    guarded: BTreeMap<IpNet, Neighbor>,
}

pub(super) type Listener = (Post, TcpListener);

enum Socket {
    New(TcpListener),
    /// The position of a listener that is there already.
    Kept(usize),
}

/// The listeners for a configuration, ready to take the place of those that are there.
pub struct Listeners(Vec<(Post, Socket)>);

impl Listeners {
    /// `former` gives the table that has a table's namespace at present.
    pub(super) fn open(
        bgp: &Bgp,
        open: &Opener,
        present: &[Listener],
        former: impl Fn(VrfId) -> Option<VrfId>,
    ) -> io::Result<Self> {
        let mut listeners = Vec::new();
        for post in posts(bgp) {
            let (vrf, address) = (former(post.vrf), post.address);
            let socket = match new_socket(open, post.vrf, address.ip()) {
                Err(error) if error.raw_os_error() == Some(libc::EAFNOSUPPORT) => {
                    tracing::warn!(
                        "BGP cannot listen on {address}: the kernel lacks that IP version"
                    );
                    continue;
                }
                socket => socket?,
            };
            // For a listener that is kept, this only proves that the kernel takes the options.
            post.guard(&socket)?;
            let kept =
                present.iter().position(|(it, _)| (Some(it.vrf), it.address) == (vrf, address));
            let socket = match kept {
                Some(position) => Socket::Kept(position),
                None => Socket::New(listen(socket, address)?),
            };
            listeners.push((post, socket));
        }
        Ok(Self(listeners))
    }

    pub(super) fn replace(self, present: Vec<Listener>) -> Vec<Listener> {
        let mut present: Vec<_> = present.into_iter().map(Some).collect();
        let listener = |(post, socket): (Post, Socket)| match socket {
            Socket::New(listener) => Some((post, listener)),
            Socket::Kept(position) => {
                let (old, listener) = present[position].take()?;
                if let Err(error) =
                    post.guard(&listener).and_then(|()| post.unguard(&listener, &old))
                {
                    tracing::error!("BGP {error}");
                }
                Some((post, listener))
            }
        };
        self.0.into_iter().filter_map(listener).collect()
    }
}

fn posts(bgp: &Bgp) -> impl Iterator<Item = Post> {
    let single = bgp.neighbors.iter().map(|it| (host_prefix(it.address), it));
    let ranges = bgp.ranges.iter().map(|range| (range.prefix, &range.settings));
    let mut posts = BTreeMap::new();
    for (peers, neighbor) in single.chain(ranges) {
        let any = match neighbor.address {
            IpAddr::V4(_) => IpAddr::from(Ipv4Addr::UNSPECIFIED),
            IpAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
        };
        let (vrf, address) = (neighbor.vrf, SocketAddr::new(any, bgp.port));
        let post =
            posts.entry((vrf, any)).or_insert(Post { vrf, address, guarded: BTreeMap::new() });
        let needs_place = neighbor.ttl_security.is_some() && !post.guarded.contains_key(&peers);
        if neighbor.password.is_some() || needs_place {
            post.guarded.insert(peers, neighbor.clone());
        }
    }
    posts.into_values()
}

impl Post {
    fn guard(&self, socket: &impl AsRawFd) -> io::Result<()> {
        for (peers, neighbor) in &self.guarded {
            set_password(socket, *peers, neighbor)?;
            if neighbor.ttl_security.is_some() {
                options::save_syns(socket)?;
            }
        }
        Ok(())
    }

    /// Removes the keys that only `old` has.
    fn unguard(&self, socket: &impl AsRawFd, old: &Self) -> io::Result<()> {
        let has_key =
            |post: &Self, peers| post.guarded.get(peers).is_some_and(|it| it.password.is_some());
        let mut gone = old.guarded.keys().filter(|it| has_key(old, *it) && !has_key(self, *it));
        gone.try_for_each(|peers| options::set_key(socket, *peers, &[]))
    }
}

fn listen(socket: socket2::Socket, address: SocketAddr) -> io::Result<TcpListener> {
    socket.set_reuse_address(true)?;
    socket.bind(&address.into()).and_then(|()| socket.listen(128)).map_err(|error| {
        let remedy = "choose a free port that this user may bind with `[bgp] port`";
        io::Error::new(error.kind(), format!("BGP cannot listen on {address}: {error}; {remedy}"))
    })?;
    TcpListener::from_std(socket.into())
}
