//! VTK's XML image data, with the first axis as x.

use std::io::Write;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use tt_core::{Axis, Result, Scalar, Span, ensure, restrided};

use super::Part;
use crate::dtype::to_bytes;

pub(super) fn write<T: Scalar>(out: &mut impl Write, part: &Part<'_, T>, name: &str) -> Result<()> {
    let mut axes = part.axes.clone();
    if axes.len() > 3 {
        axes.retain(|axis| axis.points() > 1);
    }
    ensure!(
        axes.len() <= 3,
        "a .vti file has at most three axes, and the field has {}; take a slice",
        axes.len()
    );
    ensure!(axes.iter().all(|axis| axis.points() <= i32::MAX as u64), "an axis is too long for a .vti file");
    ensure!(
        axes.iter().all(|axis| axis.evened().is_some()),
        "a .vti file needs evenly spaced coordinates; write .nc"
    );
    axes.resize(3, Axis::new(1));
    let listed = |word: &dyn Fn(&Axis) -> String| axes.iter().map(word).collect::<Vec<_>>().join(" ");
    let extent = listed(&|axis| format!("0 {}", axis.points() - 1));
    let (origin, spacing) =
        (listed(&|axis| format!("{:?}", axis.coordinate(0.0))), listed(&|axis| format!("{:?}", axis.step())));
    let (name, components) = (escaped(name), 1 + usize::from(T::COMPLEX));
    write!(
        out,
        r#"<?xml version="1.0" encoding="UTF-8"?>
<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">
<ImageData WholeExtent="{extent}" Origin="{origin}" Spacing="{spacing}">
<Piece Extent="{extent}">
<PointData Scalars="{name}">
<DataArray type="Float64" Name="{name}" NumberOfComponents="{components}" format="binary">
"#
    )?;
    // VTK lets x run fastest, which is C order with the axes reversed.
    let turned = |spans: &[Span]| spans.iter().rev().copied().collect::<Vec<_>>();
    let transposed = |spans: &[Span]| {
        let counts: Vec<u64> = spans.iter().map(|span| span.count).collect();
        let strides: Vec<isize> =
            (0..spans.len()).map(|axis| Span::points(&spans[..axis]) as isize).collect();
        Ok(restrided(&part.source.block(&turned(spans))?, 0, &counts, &strides))
    };
    let reversed = Part { source: &transposed, spans: turned(&part.spans), axes: Vec::new(), ..*part };
    let mut pending = (part.shape().iter().product::<u64>() * size_of::<T>() as u64).to_le_bytes().to_vec();
    reversed.stream(|values| {
        pending.extend(to_bytes(values));
        let rest = pending.split_off(pending.len() / 3 * 3);
        Ok(out.write_all(STANDARD.encode(std::mem::replace(&mut pending, rest)).as_bytes())?)
    })?;
    out.write_all(STANDARD.encode(&pending).as_bytes())?;
    Ok(out.write_all(b"\n</DataArray>\n</PointData>\n</Piece>\n</ImageData>\n</VTKFile>\n")?)
}

fn escaped(name: &str) -> String {
    let escape = |c: char| match c {
        '&' | '<' | '>' | '"' | '\'' => format!("&#{};", u32::from(c)),
        c if c.is_control() || c == '\u{fffe}' || c == '\u{ffff}' => " ".into(),
        c => c.into(),
    };
    name.chars().map(escape).collect()
}
