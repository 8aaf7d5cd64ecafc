//! Array files, written and read with no help from itnt.

/// A `.npy` file of this format version. `shape` is the inside of a Python tuple.
pub fn npy(version: u8, descr: &str, fortran_order: bool, shape: &str, data: &[u8]) -> Vec<u8> {
    let order = if fortran_order { "True" } else { "False" };
    let header = format!("{{'descr': '{descr}', 'fortran_order': {order}, 'shape': ({shape}), }}\n");
    let length = (header.len() as u32).to_le_bytes();
    [b"\x93NUMPY", &[version, 0][..], &length[..if version == 1 { 2 } else { 4 }], header.as_bytes(), data]
        .concat()
}

/// The header and the values of a `.npy` file of version 1 and little-endian `f64`.
pub fn read_npy(bytes: &[u8]) -> (String, Vec<f64>) {
    let (header, data) = bytes[10..].split_at(u16::from_le_bytes([bytes[8], bytes[9]]).into());
    (
        String::from_utf8_lossy(header).into(),
        data.as_chunks().0.iter().map(|&x| f64::from_le_bytes(x)).collect(),
    )
}

/// The values of a raw file of little-endian `f32`.
pub fn read_f32(path: &str) -> Vec<f64> {
    std::fs::read(path).unwrap().as_chunks().0.iter().map(|&x| f32::from_le_bytes(x).into()).collect()
}

/// The bytes of each value, joined.
pub fn bytes_of<const N: usize>(values: &[f64], convert: impl Fn(f64) -> [u8; N]) -> Vec<u8> {
    values.iter().flat_map(|&value| convert(value)).collect()
}

/// A `.tt` file of this version around a payload, with the right length and checksum.
pub fn framed(version: u32, payload: &[u8]) -> Vec<u8> {
    let length = (payload.len() as u64).to_le_bytes();
    let body = [&b"\x89ITNT\r\n\x1a"[..], &version.to_le_bytes(), &length, payload].concat();
    [&body[..], &crc32fast::hash(&body).to_le_bytes()].concat()
}
