//! One hash for each flow, whose bits are shared out among the choices made for it.

const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

/// Multiplies, and folds the halves of the product.
#[inline(always)]
fn fold(a: u64, b: u64) -> u64 {
    let product = u128::from(a) * u128::from(b);
    product as u64 ^ (product >> 64) as u64
}

/// One round of mixing, in steps that SIMD has too. Unlike a CRC it is not linear, so routers with
/// different seeds split the same flows independently.
#[inline(always)]
fn stir(state: u32) -> u32 {
    let product = state.wrapping_mul(0x2c1b_3c6d);
    product ^ product >> 15
}

/// The router's secret for hashing.
#[derive(Clone, Copy)]
pub struct Seed([u64; 4]);

impl Seed {
    pub fn new(seed: u64) -> Self {
        Self([1, 2, 3, 4].map(|nth| fold(fold(seed ^ GOLDEN.wrapping_mul(nth), GOLDEN), GOLDEN)))
    }

    /// Condenses two IPv6 addresses to the size of two IPv4 addresses.
    #[inline(always)]
    pub fn condense(&self, source: u128, destination: u128) -> [u32; 2] {
        let [a, b, c, d] = self.0;
        let both = fold(source as u64 ^ a, (source >> 64) as u64 ^ b)
            ^ fold(destination as u64 ^ c, (destination >> 64) as u64 ^ d);
        [both as u32, (both >> 32) as u32]
    }

    #[inline(always)]
    pub fn hash(&self, [source, destination]: [u32; 2], protocol: u32, ports: u32) -> FlowHash {
        let addresses = stir(stir(source ^ self.0[0] as u32) ^ destination);
        FlowHash(stir(stir(stir(addresses ^ ports) ^ protocol ^ self.0[1] as u32)))
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub struct FlowHash(u32);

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

    /// In the dynamic range, as RFC 7348 5 and RFC 7510 3 ask.
    #[inline(always)]
    pub fn source_port(self) -> u16 {
        (self.0 >> 16) as u16 | 0xc000
    }

    /// Which of a bundle's ports.
    #[inline(always)]
    pub fn member(self, members: u32) -> u32 {
        (u32::from(self.more() as u16) * members) >> 16
    }

    /// The bucket in an interface's repair group. The flows of one interface have all drawn alike
    /// in their route's group, so those bits would not spread them.
    pub fn repair(self) -> u8 {
        (self.more() >> 16) as u8
    }

    /// For an outer IPv6 header (RFC 6438).
    #[inline(always)]
    pub fn flow_label(self) -> u32 {
        (self.more() >> 44) as u32
    }

    /// Further bits, for the choices that few packets need.
    #[inline(always)]
    fn more(self) -> u64 {
        fold(fold(u64::from(self.0) ^ GOLDEN, GOLDEN), GOLDEN)
    }
}
