//! The classic capture file, which is how frames get into and out of a peer's own generator.

/// Little-endian, version 2.4, frames of up to 65535 bytes, Ethernet.
const HEADER: [u32; 6] = [0xa1b2_c3d4, 0x0004_0002, 0, 0, 0xffff, 1];

pub fn write<'a>(frames: impl Iterator<Item = &'a [u8]>) -> Vec<u8> {
    let mut file = HEADER.map(u32::to_le_bytes).as_flattened().to_vec();
    for frame in frames {
        file.extend(
            [0, 0, frame.len() as u32, frame.len() as u32].map(u32::to_le_bytes).as_flattened(),
        );
        file.extend(frame);
    }
    file
}

pub fn read(file: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut rest = file.get(size_of_val(&HEADER)..).unwrap_or_default();
    std::iter::from_fn(move || {
        let (&[.., a, b, c, d, _, _, _, _], body) = rest.split_first_chunk::<16>()?;
        let frame;
        (frame, rest) = body.split_at_checked(u32::from_le_bytes([a, b, c, d]) as usize)?;
        Some(frame)
    })
}
