//! One hash for each flow, whose bits are shared out among the choices made for it.

/// The router's secret for hashing.
pub struct Seed([u64; 5]);

/// Multiplies, and folds the halves of the product. Unlike a CRC it is not linear, so routers
/// with different seeds split the same flows independently.
#[inline(always)]
fn mix(a: u64, b: u64) -> u64 {
    let product = u128::from(a) * u128::from(b);
    product as u64 ^ (product >> 64) as u64
}

impl Seed {
    pub fn new(seed: u64) -> Self {
        const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;
        Self(
            [1, 2, 3, 4, 5]
                .map(|nth| mix(mix(seed ^ GOLDEN.wrapping_mul(nth), GOLDEN), GOLDEN) | 1),
        )
    }

    /// Condenses two IPv6 addresses to the size of two IPv4 addresses.
    #[inline(always)]
    pub fn condense(&self, source: u128, destination: u128) -> u64 {
        let [a, b, c, d, _] = self.0;
        mix(source as u64 ^ a, (source >> 64) as u64 ^ b)
            ^ mix(destination as u64 ^ c, (destination >> 64) as u64 ^ d)
    }

    #[inline(always)]
    pub fn hash(&self, addresses: u64, protocol: u8, ports: u32) -> FlowHash {
        let [a, b, .., last] = self.0;
        FlowHash(mix(mix(addresses ^ a, (u64::from(protocol) << 32 | u64::from(ports)) ^ b), last))
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub struct FlowHash(u64);

impl FlowHash {
    /// The bucket in a route's group.
    #[inline(always)]
    pub fn overlay(self) -> u8 {
        self.0 as u8
    }

    /// The bucket in a tunnel's underlay group.
    #[inline(always)]
    pub fn underlay(self) -> u8 {
        (self.0 >> 8) as u8
    }

    /// The bucket in an interface's repair group. The flows that a route's group gave to the
    /// interface have [`overlay`](Self::overlay) buckets in common, so those would not spread them.
    pub fn repair(self) -> u8 {
        (self.0 >> 56) as u8
    }

    /// In the dynamic range, as RFC 7348 5 and RFC 7510 3 ask.
    #[inline(always)]
    pub fn source_port(self) -> u16 {
        (self.0 >> 16) as u16 | 0xc000
    }

    /// Which of a bundle's ports.
    #[inline(always)]
    pub fn member(self, members: u32) -> u32 {
        (u32::from((self.0 >> 32) as u16 & 0xfff) * members) >> 12
    }

    /// For an outer IPv6 header (RFC 6438).
    #[inline(always)]
    pub fn flow_label(self) -> u32 {
        (self.0 >> 44) as u32
    }
}
