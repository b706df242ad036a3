//! The messages on the socket. Their numbers are in the machine's byte order.

use zerocopy::{FromBytes, Immutable, IntoBytes};

/// Major and minor.
pub const VERSION: u16 = 0x0200;
/// The highest index of a region.
pub const LAST_REGION: u16 = 255;
/// The logarithm of the most slots in a ring.
pub const LONGEST_RING: u8 = 14;

const NAME: &str = "plait";

const ACK: u16 = 1;
const HELLO: u16 = 2;
const INIT: u16 = 3;
const ADD_REGION: u16 = 4;
const ADD_RING: u16 = 5;
const CONNECT: u16 = 6;
const CONNECTED: u16 = 7;
const DISCONNECT: u16 = 8;

/// Every message has this length, and starts with its type.
pub type Bytes = [u8; 128];

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C, packed)]
pub struct Init {
    pub version: u16,
    pub id: u32,
    /// Zero is Ethernet.
    pub mode: u8,
}

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C, packed)]
pub struct AddRegion {
    pub index: u16,
    pub size: u64,
}

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C, packed)]
pub struct AddRing {
    flags: u16,
    pub index: u16,
    pub region: u16,
    pub offset: u32,
    pub log2_size: u8,
    pub private_header_size: u16,
}

impl AddRing {
    /// One in the first region.
    pub fn new(is_from_client: bool, index: u16, offset: u32, log2_size: u8) -> Self {
        let flags = is_from_client.into();
        Self { flags, index, region: 0, offset, log2_size, private_header_size: 0 }
    }

    pub fn is_from_client(&self) -> bool {
        self.flags & 1 == 1
    }
}

/// What a client says.
pub enum Request {
    Init(Init),
    AddRegion(AddRegion),
    AddRing(AddRing),
    Connect,
    Disconnect,
}

impl Request {
    pub fn parse(bytes: &Bytes) -> Option<Self> {
        fn read<T: FromBytes>(body: &[u8]) -> Option<T> {
            T::read_from_prefix(body).ok().map(|(value, _)| value)
        }
        let (kind, body) = bytes.split_first_chunk()?;
        match u16::from_ne_bytes(*kind) {
            INIT => read(body).map(Self::Init),
            ADD_REGION => read(body).map(Self::AddRegion),
            ADD_RING => read(body).map(Self::AddRing),
            CONNECT => Some(Self::Connect),
            DISCONNECT => Some(Self::Disconnect),
            _ => None,
        }
    }

    pub fn encode(&self) -> Bytes {
        match self {
            Self::Init(init) => encode(INIT, init.as_bytes()),
            Self::AddRegion(region) => encode(ADD_REGION, region.as_bytes()),
            Self::AddRing(ring) => encode(ADD_RING, ring.as_bytes()),
            Self::Connect => encode(CONNECT, NAME.as_bytes()),
            Self::Disconnect => encode(DISCONNECT, &[]),
        }
    }
}

#[derive(IntoBytes, Immutable)]
#[repr(C, packed)]
struct Hello {
    name: [u8; 32],
    versions: [u16; 2],
    last_region: u16,
    last_rings: [u16; 2],
    longest_ring: u8,
}

/// What the server says.
#[derive(Clone, Copy)]
pub enum Reply {
    Hello,
    Ack,
    Connected,
    Disconnect(&'static str),
}

impl Reply {
    pub fn encode(self) -> Bytes {
        let hello = Hello {
            name: padded(NAME.as_bytes()),
            versions: [VERSION; 2],
            last_region: LAST_REGION,
            // Told of a lower limit, DPDK's client would go on using queues that have no ring.
            // This way it asks for them, and is refused.
            last_rings: [255; 2],
            longest_ring: LONGEST_RING,
        };
        match self {
            Self::Hello => encode(HELLO, hello.as_bytes()),
            Self::Ack => encode(ACK, &[]),
            Self::Connected => encode(CONNECTED, NAME.as_bytes()),
            // An error code comes first.
            Self::Disconnect(reason) => encode(DISCONNECT, &[&[0; 4], reason.as_bytes()].concat()),
        }
    }

    pub fn is_kind_of(self, bytes: &Bytes) -> bool {
        self.encode()[..2] == bytes[..2]
    }
}

fn encode(kind: u16, body: &[u8]) -> Bytes {
    padded(&[kind.as_bytes(), body].concat())
}

fn padded<const LEN: usize>(bytes: &[u8]) -> [u8; LEN] {
    std::array::from_fn(|at| bytes.get(at).copied().unwrap_or(0))
}
