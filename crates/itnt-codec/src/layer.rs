//! The layers of a patch. Each gives the values of one box, over those of the layers before it.
//!
//! A patch has one layer until a part of it is written again. The other points then stay as they were coded, so that
//! their error does not grow.

use tt_core::Result;

use crate::Header;
use crate::plane;
use crate::shape::{Window, points, squeezed};
use crate::wire::{Put, Reader, check};

/// The layers together may have this many times the points of the chunk, which limits the time to decode them.
pub(crate) const MOST_COVER: usize = 8;

pub(crate) fn write_window(window: &Window, out: &mut Vec<u8>) {
    for (&start, len) in window.origin.iter().zip(&window.size) {
        out.put_count(start);
        out.put_count(len - 1);
    }
}

fn read_window(reader: &mut Reader<'_>, shape: &[usize]) -> Result<Window> {
    let mut window = Window::corner(shape);
    for (start, len) in window.origin.iter_mut().zip(&mut window.size) {
        *start = reader.count(*len - 1)?;
        *len = reader.count(*len - 1 - *start)? + 1;
    }
    Ok(window)
}

/// The values that all layers give, and the points of the layers together.
pub(crate) struct Stack {
    pub planes: Vec<Vec<f64>>,
    pub cover: usize,
}

pub(crate) fn read(header: &Header, mut reader: Reader<'_>) -> Result<Stack> {
    let shape = &header.shape;
    let blank = |&value: &f64| vec![value; points(shape)];
    let precision = header.number.precision();
    let mut planes: Vec<Vec<f64>> = Vec::new();
    let mut cover = 0;
    loop {
        let window = read_window(&mut reader, shape)?;
        cover += points(&window.size);
        check(cover <= MOST_COVER * points(&header.chunk), "it has too many layers")?;
        let own_shape = squeezed(&window.size);
        if planes.is_empty() && window.size == *shape {
            let read = |_| plane::read(&mut reader, &own_shape, precision, None);
            planes = header.background.iter().map(read).collect::<Result<_>>()?;
        } else {
            if planes.is_empty() {
                planes = header.background.iter().map(blank).collect();
            }
            for values in &mut planes {
                let own = plane::read(&mut reader, &own_shape, precision, Some(&window.cut(values, shape)))?;
                window.paste(&own, values, shape);
            }
        }
        if reader.0.is_empty() {
            return Ok(Stack { planes, cover });
        }
    }
}
