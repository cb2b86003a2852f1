//! Maps as GeoTIFF: a band for each step, and the standard deviations in a second file beside it.

use std::io::{Seek, Write};
use std::path::{Path, PathBuf};

use tiff::encoder::{TiffEncoder, TiffKind, TiffKindBig, TiffKindStandard};
use tiff::tags::Tag;

use super::ending::{self, Format};
use crate::error::{content, io};
use crate::netcdf::arrays::{numbers, text};
use crate::netcdf::file::Hyperslab;
use crate::raster::geokeys::{GEOGRAPHIC, KEPT, MODEL, PROJECTED, RASTER};
use crate::raster::geotiff::{METADATA, PLACEMENT};
use crate::{Cells, Grid, Result, atomic};

/// A classic TIFF holds less than 4 GB.
const CLASSIC_BYTES: usize = 4_000_000_000;

/// The file that takes the standard deviations, if a path is that of a GeoTIFF.
pub fn companion(path: &Path) -> Option<PathBuf> {
    let name = path
        .file_name()?
        .to_str()
        .filter(|_| ending::format(path).is_ok_and(|own| own.0 == Format::GeoTiff))?;
    let (stem, ending) = name.split_at(name.to_ascii_lowercase().rfind(".tif")?);
    Some(path.with_file_name(format!("{stem}_sd{ending}")))
}

/// Where the pixels of an image lie, with north up, and which cell each is.
pub(super) struct ImageFrame {
    /// For the rows and then the columns: their number, the outer edge and the size of one, and the stride among the cells.
    axes: [(usize, [f64; 2], isize); 2],
    keys: (Vec<u16>, Vec<f64>, String),
}

/// The keys of a system that has an EPSG code.
fn coded(code: u16, is_geographic: bool) -> (Vec<u16>, Vec<f64>, String) {
    let (model, system) = if is_geographic { (2, GEOGRAPHIC) } else { (1, PROJECTED) };
    (
        [[1, 1, 0, 3], [MODEL, 0, 1, model], [RASTER, 0, 1, 1], [system, 0, 1, code]].concat(),
        Vec::new(),
        String::new(),
    )
}

/// Nothing unless the centres are evenly spaced. `sign` is the direction of the image's own axis.
fn axis(centres: &[f64], stride: usize, sign: f64) -> Option<(usize, [f64; 2], isize)> {
    let (count, first, last) = (centres.len(), *centres.first()?, *centres.last()?);
    let step = (last - first) / (count - 1) as f64;
    let is_even = centres
        .iter()
        .enumerate()
        .all(|(index, own)| (first + index as f64 * step - own).abs() < 0.01 * step.abs());
    let (start, stride) =
        if step * sign > 0.0 { (first, stride as isize) } else { (last, -(stride as isize)) };
    is_even.then_some((count, [start - sign * step.abs() / 2.0, sign * step.abs()], stride))
}

impl ImageFrame {
    pub fn of_grid(grid: Grid) -> Option<Self> {
        let [rows, columns] = grid.shape();
        let lats = Vec::from_iter((0..rows).map(|row| grid.degrees(row * columns)[0]));
        let lons = Vec::from_iter((0..columns).map(|column| grid.degrees(column)[1]));
        Some(Self { axes: [axis(&lats, columns, -1.0)?, axis(&lons, 1, 1.0)?], keys: coded(4326, true) })
    }

    pub fn of_cells(cells: &Cells) -> Option<Self> {
        let (file, [_, inner]) = (&cells.file, <&[_; 2]>::try_from(&cells.dimensions[..]).ok()?);
        let kept = file
            .mapping(&cells.data)
            .filter(|own| own.attribute(KEPT[0]).is_some() && file.reader.crs.is_none());
        let keys = match (kept, cells.is_indirect) {
            (Some(own), _) => (
                numbers(own, KEPT[0]).into_iter().map(|key| key as u16).collect(),
                numbers(own, KEPT[1]),
                text(own, KEPT[2]),
            ),
            (None, true) => coded(file.epsg_code(&cells.data)?, false),
            (None, false) => coded(4326, true),
        };
        let is_point = keys.0.as_chunks::<4>().0.contains(&[RASTER, 0, 1, 2]);
        let of = |name: &str, sign: f64| {
            let variable = file.find(name).filter(|own| own.dimensions.len() == 1)?;
            let scale = if cells.is_indirect { file.projection(&cells.data, variable).ok()?.1 } else { 1.0 };
            let centres = Vec::from_iter(
                file.values(variable, &Hyperslab::new()).ok()?.into_iter().map(|own| scale * own),
            );
            let (count, [edge, step], stride) =
                axis(&centres, if variable.dimensions[0] == *inner { 1 } else { inner.size as usize }, sign)?;
            let found = [edge + f64::from(is_point) * step / 2.0, step];
            // What an input said is kept to the last bit, while it still holds.
            let written = <[f64; 2]>::try_from(numbers(variable, PLACEMENT)).ok();
            Some((
                count,
                written
                    .filter(|own| (0..2).all(|k| (own[k] - found[k]).abs() < 1e-6 * step.abs()))
                    .unwrap_or(found),
                stride,
            ))
        };
        Some(Self { axes: [of(&cells.names[0], -1.0)?, of(&cells.names[1], 1.0)?], keys })
            .filter(|own| own.pixels() == cells.count)
    }

    /// The frame, or the reason why these maps cannot be written to a path.
    pub fn needed(found: Option<Self>, path: &Path) -> Result<Self> {
        found.ok_or_else(|| content(path.display(), "GeoTIFF holds maps on evenly spaced axes, in degrees or in a system that has an EPSG code; write .nc, or give --grid latlon:DEGREES"))
    }

    fn pixels(&self) -> usize {
        self.axes[0].0 * self.axes[1].0
    }

    fn image(&self, map: &[f64]) -> Vec<f64> {
        let [rows, columns] = self.axes.map(|(count, _, stride)| {
            (0..count)
                .map(move |index| if stride > 0 { index } else { count - 1 - index } * stride.unsigned_abs())
        });
        rows.flat_map(|row| columns.clone().map(move |column| map[row + column])).collect()
    }

    fn encode<K: TiffKind>(&self, bands: &Bands, out: impl Write + Seek) -> tiff::TiffResult<()> {
        let mut encoder = TiffEncoder::<_, K>::new_generic(out)?;
        let (mut image, count, mut offsets) = (encoder.image_directory()?, bands.labels.len(), Vec::new());
        let size = if bands.is_single { 4 } else { 8 };
        for band in 0..count {
            let own = self.image(&(bands.map)(band).map_err(std::io::Error::other)?);
            let offset = match bands.is_single {
                true => image.write_data(&Vec::from_iter(own.into_iter().map(|x| x as f32))[..])?,
                false => image.write_data(&own[..])?,
            };
            offsets.push(K::convert_offset(offset)?);
        }
        let sizes = (0..count)
            .map(|_| K::convert_offset((size * self.pixels()) as u64))
            .collect::<tiff::TiffResult<Vec<_>>>()?;
        let [(rows, [top, height], _), (columns, [left, width], _)] = self.axes;
        for (tag, number) in [(Tag::ImageWidth, columns), (Tag::ImageLength, rows), (Tag::RowsPerStrip, rows)]
        {
            image.write_tag(tag, u32::try_from(number)?)?;
        }
        // Not compressed, with black for zero, and each band apart.
        for (tag, number) in [
            (Tag::Compression, 1),
            (Tag::PhotometricInterpretation, 1),
            (Tag::PlanarConfiguration, 2),
            (Tag::SamplesPerPixel, count),
        ] {
            image.write_tag(tag, u16::try_from(number)?)?;
        }
        for (tag, number, times) in [
            (Tag::BitsPerSample, 8 * size as u16, count),
            (Tag::SampleFormat, 3, count),
            (Tag::ExtraSamples, 0, count - 1),
        ] {
            (times > 0).then(|| image.write_tag(tag, &vec![number; times][..])).transpose()?;
        }
        image.write_tag(Tag::StripOffsets, K::convert_slice(&offsets))?;
        image.write_tag(Tag::StripByteCounts, K::convert_slice(&sizes))?;
        image.write_tag(Tag::ModelPixelScaleTag, &[width, -height, 0.0][..])?;
        image.write_tag(Tag::ModelTiepointTag, &[0.0, 0.0, 0.0, left, top, 0.0][..])?;
        image.write_tag(Tag::GeoKeyDirectoryTag, &self.keys.0[..])?;
        (!self.keys.1.is_empty())
            .then(|| image.write_tag(Tag::GeoDoubleParamsTag, &self.keys.1[..]))
            .transpose()?;
        (!self.keys.2.is_empty())
            .then(|| image.write_tag(Tag::GeoAsciiParamsTag, &*self.keys.2))
            .transpose()?;
        image.write_tag(Tag::GdalNodata, "nan")?;
        image.write_tag(METADATA, &*bands.metadata())?;
        image.finish()
    }

    /// Writes the values and then any standard deviations, each whole or not at all.
    pub fn save(&self, path: &Path, files: &[Bands]) -> Result<()> {
        let (gzip, paths) = (ending::format(path)?.1, [Some(path.to_owned()), companion(path)]);
        for (path, bands) in paths.iter().flatten().zip(files) {
            // A TIFF is not written in order.
            let mut file = tempfile::tempfile_in(atomic::folder(path)).map_err(io(path.display()))?;
            let done = match 8 * self.pixels() * bands.labels.len() < CLASSIC_BYTES {
                true => self.encode::<TiffKindStandard>(bands, &mut file),
                false => self.encode::<TiffKindBig>(bands, &mut file),
            };
            done.map_err(|error| content(path.display(), error))?;
            ending::save(path, gzip, |out| {
                file.rewind().and_then(|()| std::io::copy(&mut file, out)).map(drop)
            })?;
        }
        Ok(())
    }
}

/// The bands of one file.
pub(super) struct Bands<'a> {
    pub labels: Vec<String>,
    pub units: String,
    pub is_single: bool,
    /// A band's value at each cell.
    pub map: Box<dyn Fn(usize) -> Result<Vec<f64>> + 'a>,
}

impl Bands<'_> {
    fn metadata(&self) -> String {
        let escaped = |text: &str| -> String {
            text.chars()
                .map(|c| {
                    if c.is_ascii_graphic() && !"<>&".contains(c) || c == ' ' {
                        c.into()
                    } else {
                        format!("&#{};", c as u32)
                    }
                })
                .collect()
        };
        let item = |band: usize, (role, text): (&str, &str)| {
            format!(
                "<Item name=\"{}\" sample=\"{band}\" role=\"{role}\">{}</Item>",
                role.to_uppercase(),
                escaped(text)
            )
        };
        let all = self.labels.iter().enumerate().flat_map(|(band, label)| {
            [("description", &**label), ("unittype", &self.units)]
                .into_iter()
                .filter(|own| !own.1.is_empty())
                .map(move |own| item(band, own))
        });
        format!("<GDALMetadata>{}</GDALMetadata>", all.collect::<String>())
    }
}
