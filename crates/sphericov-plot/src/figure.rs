//! A finished picture, and the pieces of SVG that all pictures share.

use std::path::Path;

use base64::Engine;
use resvg::{tiny_skia, usvg};

use crate::Result;
use crate::error::drawing;

/// A map, a chart, or several side by side.
///
/// [`Canvas`](crate::Canvas) has an example.
#[derive(Debug, Clone)]
pub struct Figure {
    pub(crate) width: f64,
    pub(crate) height: f64,
    pub(crate) body: String,
}

impl Figure {
    /// Lays figures out in rows of this many, in cells as large as the largest.
    pub fn grid(figures: &[Figure], columns: usize) -> Self {
        let columns = columns.clamp(1, figures.len().max(1));
        let (width, height) = figures.iter().fold((1f64, 1f64), |(width, height), figure| {
            (width.max(figure.width), height.max(figure.height))
        });
        let place = |(i, figure): (usize, &Figure)| {
            format!(
                r#"<g transform="translate({} {})">{}</g>"#,
                (i % columns) as f64 * width,
                (i / columns) as f64 * height,
                figure.body
            )
        };
        Self {
            width: width * columns as f64,
            height: height * figures.len().div_ceil(columns).max(1) as f64,
            body: figures.iter().enumerate().map(place).collect(),
        }
    }

    /// The picture as an SVG document.
    pub fn to_svg(&self) -> String {
        let Self { width, height, body } = self;
        format!(
            r##"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" font-family="DejaVu Sans, Verdana, sans-serif" fill="#222"><rect width="{width}" height="{height}" fill="#fff"/>{body}</svg>"##
        )
    }

    /// The picture as a PNG file, at up to twice its nominal size.
    ///
    /// # Errors
    /// If the picture is too large.
    pub fn to_png(&self) -> Result<Vec<u8>> {
        let mut fonts = usvg::fontdb::Database::new();
        fonts.load_font_data(dejavu::sans::regular().to_vec());
        let resolvers = usvg::Resolvers { font: &usvg::FontdbResolver::new(|| fonts), ..Default::default() };
        let tree =
            usvg::Tree::from_str(&self.to_svg(), &usvg::Options::default(), &resolvers).map_err(drawing)?;
        let zoom = (1500.0 / self.width).clamp(1.0, 2.0);
        let size = Some([self.width, self.height].map(|side| (side * zoom).ceil() as u32))
            .filter(|size| size[0].max(size[1]) <= 16_384);
        let mut pixels = size
            .and_then(|size| tiny_skia::Pixmap::new(size[0], size[1]))
            .ok_or_else(|| drawing("the picture is too large for PNG"))?;
        pixels.fill(tiny_skia::Color::WHITE);
        resvg::render(
            &tree,
            tiny_skia::Transform::from_scale(zoom as f32, zoom as f32),
            &mut pixels.as_mut(),
        );
        encode_png(
            &pixels.data().chunks(4).map(|pixel| [pixel[0], pixel[1], pixel[2]]).collect::<Vec<_>>(),
            pixels.width() as usize,
        )
    }

    /// Writes `.svg` or `.png`, whole or not at all.
    ///
    /// # Errors
    /// If the name has another ending, or the file cannot be written.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let bytes = match &*path.as_ref().extension().unwrap_or_default().to_string_lossy().to_lowercase() {
            "svg" => self.to_svg().into_bytes(),
            "png" => self.to_png()?,
            _ => {
                return Err(drawing(format!(
                    "{}: a picture's name must end in .png or .svg",
                    path.as_ref().display()
                )));
            }
        };
        Ok(sphericov_io::write_atomically(path, |out| out.write_all(&bytes))?)
    }
}

fn encode_png(pixels: &[[u8; 3]], width: usize) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, width as u32, (pixels.len() / width) as u32);
    encoder.set_color(png::ColorType::Rgb);
    encoder
        .write_header()
        .and_then(|mut writer| writer.write_image_data(pixels.as_flattened()))
        .map_err(drawing)?;
    Ok(bytes)
}

pub(crate) fn base64(bytes: &[u8]) -> String {
    base64::engine::general_purpose::STANDARD.encode(bytes)
}

/// Pixels, `columns` to a row, stretched over a rectangle.
pub(crate) fn image(pixels: &[[u8; 3]], columns: usize, [x, y, width, height]: [f64; 4]) -> Result<String> {
    let data = base64(&encode_png(pixels, columns)?);
    Ok(format!(
        r#"<image x="{x}" y="{y}" width="{width}" height="{height}" preserveAspectRatio="none" href="data:image/png;base64,{data}"/>"#
    ))
}

pub(crate) fn text(x: f64, y: f64, size: f64, anchor: &str, words: &str) -> String {
    format!(
        r#"<text x="{x:.1}" y="{y:.1}" font-size="{size:.1}" text-anchor="{anchor}">{}</text>"#,
        escape(words)
    )
}

/// A centred title, shrunk if it would not fit.
pub(crate) fn title(width: f64, words: &str) -> String {
    text(
        width / 2.0,
        18.0,
        (1.7 * (width - 12.0) / words.chars().count() as f64).clamp(7.0, 13.0),
        "middle",
        words,
    )
}

/// Any text as mere text, in SVG or HTML.
pub(crate) fn escape(text: &str) -> String {
    let plain = text.replace(|c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'), " ");
    plain
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}
