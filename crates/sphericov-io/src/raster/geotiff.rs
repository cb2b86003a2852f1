//! A GeoTIFF as a stack of maps. Its bands are the steps, dated by their descriptions or by the file's name.

use std::io::{BufReader, Cursor, Read, Seek};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError, Weak};

use netcdf_reader::NcType;
use tiff::decoder::{Decoder, DecodingResult, Limits};
use tiff::tags::Tag as Field;

use super::geokeys::{Keys, RASTER};
use super::{Raster, doubles, words};
use crate::error::content;
use crate::netcdf::arrays::{Arrays, Fetched};
use crate::time::{Calendar, Stamp, Tag, parse_times};
use crate::{Reader, Result, source};

/// The tag in which GDAL keeps descriptions, units and scales.
pub(crate) const METADATA: Field = Field::Unknown(42112);
/// The attribute that keeps the corner of the image and the size of a pixel, as they were written.
pub(crate) const PLACEMENT: &str = "geotiff_placement";

/// The strips or tiles of one band or, if the bands are interleaved, of them all.
struct Plane {
    index: usize,
    /// The rows and columns of a whole one.
    shape: [usize; 2],
    chunks: Vec<DecodingResult>,
}

/// The plane that was decoded last. Keeping only one lets any number of files be joined.
static LATEST: Mutex<Option<Arc<Plane>>> = Mutex::new(None);

trait Bytes: Read + Seek {}
impl<T: Read + Seek> Bytes for T {}

struct Image {
    path: PathBuf,
    bytes: Option<Arc<[u8]>>,
    room: usize,
    /// Its bands, rows and columns, and whether each band lies apart.
    shape: [usize; 3],
    is_planar: bool,
    decoded: Mutex<Weak<Plane>>,
}

impl Image {
    fn decoder(&self) -> tiff::TiffResult<Decoder<Box<dyn Bytes>>> {
        let bytes: Box<dyn Bytes> = match &self.bytes {
            Some(bytes) => Box::new(Cursor::new(bytes.clone())),
            None => Box::new(BufReader::new(std::fs::File::open(&self.path)?)),
        };
        let mut limits = Limits::default();
        (limits.decoding_buffer_size, limits.intermediate_buffer_size) = (self.room / 2, self.room / 2);
        Ok(Decoder::new(bytes)?.with_limits(limits))
    }

    fn decode(&self, index: usize) -> tiff::TiffResult<Plane> {
        let (mut decoder, [_, rows, columns]) = (self.decoder()?, self.shape);
        let (width, height) = decoder.chunk_dimensions();
        let shape = [(height as usize).max(1), (width as usize).max(1)];
        let count = rows.div_ceil(shape[0]) * columns.div_ceil(shape[1]);
        let chunks = (index * count..(index + 1) * count).map(|chunk| decoder.read_chunk(chunk.try_into()?));
        Ok(Plane { index, shape, chunks: chunks.collect::<tiff::TiffResult<_>>()? })
    }

    fn plane(&self, index: usize) -> Fetched<Arc<Plane>> {
        let mut own = self.decoded.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = own.upgrade().filter(|known| known.index == index) {
            return Ok(known);
        }
        let plane = Arc::new(
            self.decode(index)
                .map_err(|error| format!("{error}; GDAL can write it again with LZW or Deflate"))?,
        );
        (*own, *LATEST.lock().unwrap_or_else(PoisonError::into_inner)) =
            (Arc::downgrade(&plane), Some(plane.clone()));
        Ok(plane)
    }

    fn numbers(&self, ranges: &[Range<usize>]) -> Fetched<Vec<f64>> {
        let (mut all, [.., of_rows, of_columns]) = (Vec::new(), ranges) else { return Ok(Vec::new()) };
        let [bands, _, columns] = self.shape;
        for band in if ranges.len() > 2 { ranges[0].clone() } else { 0..1 } {
            let (plane, [depth, within]) =
                if self.is_planar { (self.plane(band)?, [1, 0]) } else { (self.plane(0)?, [bands, band]) };
            let [height, width] = plane.shape;
            for (row, column) in
                of_rows.clone().flat_map(|row| of_columns.clone().map(move |column| (row, column)))
            {
                // The last tile of a row has only the columns that the image has.
                let stride = width.min(columns - column / width * width);
                let chunk = &plane.chunks[row / height * columns.div_ceil(width) + column / width];
                all.push(
                    number(chunk, (row % height * stride + column % width) * depth + within)
                        .ok_or("it is cut short, or its pixels are not whole bytes")?,
                );
            }
        }
        Ok(all)
    }
}

fn number(chunk: &DecodingResult, position: usize) -> Option<f64> {
    macro_rules! widened {
($($kind:ident)*) => {
match chunk {
$(DecodingResult::$kind(all) => all.get(position).map(|&own| own as f64),)*
DecodingResult::F64(all) => all.get(position).copied(),
DecodingResult::F16(all) => all.get(position).map(|own| own.to_f64()),
}
};
}
    widened!(U8 U16 U32 U64 I8 I16 I32 I64 F32)
}

/// The entry of GDAL's metadata that has some role for a band.
fn item<'a>(metadata: &'a str, role: &str, band: usize) -> Option<&'a str> {
    let (role, band) = (format!("role=\"{role}\""), format!("sample=\"{band}\""));
    let (_, rest) = metadata
        .split("<Item")
        .filter_map(|item| item.split_once('>'))
        .find(|(head, _)| head.contains(&role) && head.contains(&band))?;
    rest.split('<').next()
}

/// The first date within a name, as in `lst_2021-03-01` and `MOD13A1.A2021060.h18v04`.
fn date_within(name: &str) -> Option<Stamp> {
    let starts = name
        .char_indices()
        .filter(|&(at, c)| c.is_ascii_digit() && !name[..at].ends_with(|c: char| c.is_ascii_digit()));
    let spans = starts.flat_map(|(start, _)| {
        let ends = (start + 6..=name.len().min(start + 20)).rev().filter(|&end| name.is_char_boundary(end));
        ends.filter(|&end| {
            name[..end].ends_with(|c: char| c.is_ascii_digit())
                && !name[end..].starts_with(|c: char| c.is_ascii_digit())
        })
        .map(move |end| &name[start..end])
    });
    let date = |text: &str| match parse_times(&[text.to_owned()], "", None, Calendar::Standard).ok()?.pop()? {
        Tag::Date(stamp) => Some(stamp)
            .filter(|own| (1850..=2200).contains(&own.year) && text.starts_with(&own.year.to_string())),
        _ => None,
    };
    spans.into_iter().find_map(date)
}

fn read(mut image: Image, name: String) -> std::result::Result<Raster, String> {
    let mut decoder =
        image.decoder().map_err(|error| format!("the GeoTIFF is damaged or unsupported: {error}"))?;
    let (columns, rows) = decoder.dimensions().map_err(|error| error.to_string())?;
    let [bands, planar, format, bits] =
        [Field::SamplesPerPixel, Field::PlanarConfiguration, Field::SampleFormat, Field::BitsPerSample].map(
            |field| {
                decoder.get_tag_u32_vec(field).ok().and_then(|all| all.first().copied()).unwrap_or(1) as usize
            },
        );
    let [scale, tie, matrix, numbers] = [
        Field::ModelPixelScaleTag,
        Field::ModelTiepointTag,
        Field::ModelTransformationTag,
        Field::GeoDoubleParamsTag,
    ]
    .map(|field| decoder.get_tag_f64_vec(field).unwrap_or_default());
    let [ascii, nodata, metadata] = [Field::GeoAsciiParamsTag, Field::GdalNodata, METADATA]
        .map(|field| decoder.get_tag_ascii_string(field).unwrap_or_default());
    let keys = Keys {
        directory: decoder.get_tag_u16_vec(Field::GeoKeyDirectoryTag).unwrap_or_default(),
        doubles: numbers,
        ascii,
    };
    let [left, top, width, height] = match (&scale[..], &tie[..], &matrix[..]) {
        (&[width, height, ..], &[column, row, _, x, y, _], _) => {
            [x - column * width, y + row * height, width, -height]
        }
        (_, _, &[width, 0.0, _, x, 0.0, height, _, y, ..]) => [x, y, width, height],
        _ => {
            return Err(
                "it does not say where its pixels lie, or they are turned; warp it to a north-up grid"
                    .to_owned(),
            );
        }
    };
    let (rows, columns, centre) =
        (rows as usize, columns as usize, if keys.number(RASTER) == Some(2.0) { 0.0 } else { 0.5 });
    if (rows * columns) as f64 * (if planar == 2 { 1 } else { bands } * bits.max(8)) as f64
        > 4.0 * image.room as f64
    {
        return Err("it is too large for the memory limit; raise --memory".to_owned());
    }
    let stem = image.path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
    let described =
        (0..bands).map(|band| date_within(item(&metadata, "description", band)?)).collect::<Option<Vec<_>>>();
    let dates = described.or_else(|| Some(vec![date_within(&stem).filter(|_| bands == 1)?]));
    (image.shape, image.is_planar) = ([bands, rows, columns], planar == 2);
    let mut raster = Raster::new(name, Box::new(move |_, ranges| image.numbers(ranges)));

    let since = |stamp: Stamp| {
        (Calendar::Standard.seconds(stamp) - Calendar::Standard.seconds(Stamp::from_months(12 * 1970))) as f64
            / 86_400.0
    };
    let mut dimensions = Vec::from_iter((dates.is_some() || bands > 1).then_some(("time", bands)));
    if !dimensions.is_empty() {
        let units = words("units", if dates.is_some() { "days since 1970-01-01" } else { "" });
        let times = dates.map_or_else(
            || (1..=bands).map(|band| band as f64).collect(),
            |all| all.into_iter().map(since).collect(),
        );
        raster.add(("time", NcType::Double), &dimensions, vec![units, words("axis", "T")], Some(times));
    }
    let axes = match keys.is_geographic() {
        true => [("lat", "latitude", "degrees_north"), ("lon", "longitude", "degrees_east")],
        false => {
            [("y", "projection_y_coordinate", keys.units()), ("x", "projection_x_coordinate", keys.units())]
        }
    };
    for ((name, standard, units), (count, first, step)) in
        axes.into_iter().zip([(rows, top, height), (columns, left, width)])
    {
        let centres = (0..count).map(|index| first + (index as f64 + centre) * step).collect();
        let attributes =
            vec![words("standard_name", standard), words("units", units), doubles(PLACEMENT, &[first, step])];
        raster.add((name, NcType::Double), &[(name, count)], attributes, Some(centres));
        dimensions.push((name, count));
    }
    let mut attributes = vec![words("units", item(&metadata, "unittype", 0).unwrap_or_default())];
    for (name, text) in [
        ("_FillValue", Some(&*nodata)),
        ("scale_factor", item(&metadata, "scale", 0)),
        ("add_offset", item(&metadata, "offset", 0)),
    ] {
        attributes
            .extend(text.and_then(|text| text.trim().parse().ok()).map(|number| doubles(name, &[number])));
    }
    if let Some(mapping) = keys.mapping() {
        raster.add(("crs", NcType::Int), &[], mapping, Some(vec![0.0]));
        attributes.push(words("grid_mapping", "crs"));
    }
    // Floats hold small integers exactly, and have no number that is missing unless it is declared.
    let kind = if bits <= 16 || (format, bits) == (3, 32) { NcType::Float } else { NcType::Double };
    raster.add(("value", kind), &dimensions, attributes, None);
    Ok(raster)
}

pub(crate) fn open(path: &Path, bytes: Option<Vec<u8>>, reader: &Reader) -> Result<Arc<dyn Arrays>> {
    let (name, bytes) = (source::name(path), bytes.map(Arc::from));
    let path = std::path::absolute(path).unwrap_or(path.to_owned());
    let image = Image {
        path,
        bytes,
        room: reader.room(),
        shape: [0; 3],
        is_planar: false,
        decoded: Mutex::default(),
    };
    Ok(Arc::new(read(image, name.clone()).map_err(|cause| content(name, cause))?))
}

#[test]
fn dates_are_found_within_names() {
    for (name, expected) in [
        ("lst_2021-03-01", "2021-03-01"),
        ("MOD13A1.A2021060.h18v04.061", "2021-03-01"),
        ("chirps-v2.0.2021.03.11", "2021-03-11"),
        ("S2_T33_20210301T101031_ndvi", "2021-03-01T10:10:31Z"),
        ("tmax_202103", "2021-03-01"),
        ("tile_123456", ""),
        ("élévation", ""),
    ] {
        assert_eq!(date_within(name).map_or(String::new(), |own| own.to_string()), expected, "{name}");
    }
}
