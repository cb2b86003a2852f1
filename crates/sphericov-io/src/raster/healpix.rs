//! A HEALPix FITS table, with a variable for each of its columns.

use std::collections::HashMap;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use netcdf_reader::NcType;
use sphere_core::{Healpix, PixelOrder};

use super::{Raster, doubles, words};
use crate::error::content;
use crate::netcdf::arrays::Arrays;
use crate::{Result, source};

const BLOCK: usize = 2880;
/// What HEALPix writes in a pixel that has no value.
const UNSEEN: f64 = -1.6375e30;

/// The cards of a header, and where its data start.
fn header(bytes: &[u8], start: usize) -> Option<(HashMap<String, String>, usize)> {
    let mut cards = HashMap::new();
    for (index, card) in bytes.get(start..)?.as_chunks::<80>().0.iter().enumerate() {
        let (key, rest) = (String::from_utf8_lossy(&card[..8]), String::from_utf8_lossy(&card[10..]));
        if key.trim() == "END" {
            return Some((cards, start + (80 * (index + 1)).next_multiple_of(BLOCK)));
        }
        let value =
            rest.trim().strip_prefix('\'').map_or(rest.split('/').next(), |text| text.split('\'').next())?;
        cards.insert(key.trim().to_owned(), value.trim().to_owned());
    }
    None
}

/// Where a column lies in a row, how many numbers it has there, and its letter for their type.
#[derive(Clone, Copy)]
struct FitsColumn {
    offset: usize,
    repeat: usize,
    kind: char,
}

fn size(kind: char) -> Option<usize> {
    [("BLA", 1), ("I", 2), ("JE", 4), ("KD", 8)].into_iter().find(|own| own.0.contains(kind)).map(|own| own.1)
}

impl FitsColumn {
    fn numbers(self, rows: &[u8], width: usize, range: Range<usize>) -> Option<Vec<f64>> {
        let number = |index: usize| {
            let bytes = rows
                .get(index / self.repeat * width + self.offset + index % self.repeat * size(self.kind)?..)?;
            Some(match self.kind {
                'E' => f32::from_be_bytes(*bytes.first_chunk()?).into(),
                'D' => f64::from_be_bytes(*bytes.first_chunk()?),
                'I' => i16::from_be_bytes(*bytes.first_chunk()?).into(),
                'J' => i32::from_be_bytes(*bytes.first_chunk()?).into(),
                'K' => i64::from_be_bytes(*bytes.first_chunk()?) as f64,
                _ => f64::from(*bytes.first()?),
            })
        };
        range
            .map(|index| number(index).map(|x| if (x / UNSEEN - 1.0).abs() < 1e-5 { f64::NAN } else { x }))
            .collect()
    }
}

fn read(name: String, mut bytes: Vec<u8>) -> Option<Raster> {
    let (cards, start) = header(&bytes, header(&bytes, 0)?.1)?;
    let text = |key: &str| cards.get(key).map_or("", String::as_str);
    let (width, rows) = (text("NAXIS1").parse::<usize>().ok()?, text("NAXIS2").parse::<usize>().ok()?);
    (width.checked_mul(rows)? <= bytes.len().checked_sub(start)? && width > 0)
        .then(|| _ = bytes.drain(..start))?;
    let order = [("RING", PixelOrder::Ring), ("NEST", PixelOrder::Nested)]
        .into_iter()
        .find(|own| text("ORDERING").starts_with(own.0))?
        .1;
    let (grid, mut columns, mut offset) =
        (Healpix::new(text("NSIDE").parse().ok()?, order).ok()?, Vec::new(), 0usize);
    for number in 1..=text("TFIELDS").parse::<u16>().ok()? {
        let form = text(&format!("TFORM{number}"));
        let (kind, digits) = (form.chars().next_back()?, form.trim_end_matches(char::is_alphabetic));
        let repeat =
            if digits.is_empty() { 1 } else { digits.parse().ok().filter(|&own| own > 0 && own <= width)? };
        columns.extend((kind != 'A').then_some((number, FitsColumn { offset, repeat, kind })));
        offset += repeat * size(kind)?;
    }
    let count = rows * columns.first()?.1.repeat;
    let pixels = match text("INDXSCHM") {
        "EXPLICIT" => columns
            .remove(0)
            .1
            .numbers(&bytes, width, 0..count)?
            .into_iter()
            .map(|own| own as usize)
            .collect(),
        _ => Vec::from_iter(0..count.min(grid.pixel_count())),
    };
    let places = pixels.iter().map(|&pixel| grid.centre(pixel).ok()).collect::<Option<Vec<_>>>()?;
    let (all, dimensions) = (columns.clone(), [("pixel", places.len())]);
    let fetch = move |position: usize, ranges: &[Range<usize>]| {
        all[position].1.numbers(&bytes, width, ranges[0].clone()).ok_or("it is cut short".to_owned())
    };
    let mut raster = Raster::new(name, Box::new(fetch));
    for (number, column) in columns {
        let card = |key: &str| text(&format!("{key}{number}"));
        let mut attributes = vec![words("units", card("TUNIT")), words("coordinates", "lat lon")];
        for (name, key) in [("scale_factor", "TSCAL"), ("add_offset", "TZERO"), ("_FillValue", "TNULL")] {
            attributes.extend(card(key).parse().ok().map(|own| doubles(name, &[own])));
        }
        let name =
            if card("TTYPE").is_empty() { format!("column{number}") } else { card("TTYPE").to_owned() };
        raster.add(
            (&name, if column.kind == 'E' { NcType::Float } else { NcType::Double }),
            &dimensions,
            attributes,
            None,
        );
    }
    raster.add(
        ("lat", NcType::Double),
        &dimensions,
        vec![words("units", "degrees_north")],
        Some(places.iter().map(|own| own.lat()).collect()),
    );
    raster.add(
        ("lon", NcType::Double),
        &dimensions,
        vec![words("units", "degrees_east")],
        Some(places.iter().map(|own| own.lon()).collect()),
    );
    Some(raster)
}

pub(crate) fn open(path: &Path, bytes: Vec<u8>) -> Result<Arc<dyn Arrays>> {
    let name = source::name(path);
    let raster = read(name.clone(), bytes).ok_or_else(|| {
        content(name, "this FITS file is damaged, or is no HEALPix table with NSIDE and ORDERING")
    })?;
    Ok(Arc::new(raster))
}
