//! From a path to bytes, and from bytes to text.

use std::io::{BufRead, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

use crate::error::{content, io};
use crate::{Result, limits};

/// The bytes that tell a format.
const START: u64 = 9;

pub(crate) enum ByteStream {
    Text(Vec<u8>),
    /// The bytes, unless they can be read in place from the path.
    NetCdf(Option<Vec<u8>>),
    Tiff(Option<Vec<u8>>),
    Fits(Vec<u8>),
}

pub(crate) fn name(path: &Path) -> String {
    if path == Path::new("-") { "standard input".to_owned() } else { path.display().to_string() }
}

fn is_netcdf(bytes: &[u8]) -> bool {
    matches!(bytes, [b'C', b'D', b'F', 1 | 2 | 5, ..] | [0x89, b'H', b'D', b'F', ..])
}

fn is_tiff(bytes: &[u8]) -> bool {
    matches!(bytes, [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..])
}

fn is_arrays(bytes: &[u8]) -> bool {
    is_netcdf(bytes) || is_tiff(bytes) || bytes.starts_with(b"SIMPLE  =")
}

/// The name of a format that only Python's libraries read, and the one that does.
pub fn foreign_format(path: &Path) -> Option<(&'static str, &'static str)> {
    let (mut start, is_file) = (Vec::new(), path.is_file());
    std::fs::File::open(path)
        .into_iter()
        .filter(|_| is_file)
        .for_each(|file| _ = file.take(8).read_to_end(&mut start));
    let is_sheet = path
        .extension()
        .is_some_and(|own| ["xlsx", "xlsm", "ods"].iter().any(|ending| own.eq_ignore_ascii_case(ending)));
    match &start[..] {
        [b'P', b'A', b'R', b'1', ..] => Some(("Parquet", "pandas")),
        [b'G', b'R', b'I', b'B', _, _, _, 1 | 2] => Some(("GRIB", "xarray")),
        [0xd0, 0xcf, 0x11, 0xe0, ..] => Some(("Excel", "pandas")),
        [b'P', b'K', 3, 4, ..] if is_sheet => Some(("Excel", "pandas")),
        _ => [".zgroup", ".zarray", "zarr.json"]
            .iter()
            .any(|name| path.join(name).is_file())
            .then_some(("Zarr", "xarray")),
    }
}

/// The bytes that gzip, xz or Zstandard packed, or else the bytes as they are, and whether they were packed.
fn unpacked<'a>(mut raw: impl Read + 'a) -> std::io::Result<(Box<dyn Read + 'a>, bool)> {
    let mut start = Vec::new();
    raw.by_ref().take(6).read_to_end(&mut start)?;
    let all = std::io::BufReader::new(std::io::Cursor::new(start.clone()).chain(raw));
    Ok(match start[..] {
        [0x1f, 0x8b, ..] => (Box::new(flate2::read::MultiGzDecoder::new(all)), true),
        [0xfd, b'7', b'z', b'X', b'Z', 0] => (Box::new(lzma_rust2::XzReader::new(all, true)), true),
        [0x28, 0xb5, 0x2f, 0xfd, ..] => {
            (Box::new(Frames { source: all, decoder: FrameDecoder::new(), is_open: false }), true)
        }
        _ => (Box::new(all), false),
    })
}

/// The frames of a Zstandard file, one after another.
struct Frames<R> {
    source: R,
    decoder: FrameDecoder,
    is_open: bool,
}

impl<R: BufRead> Read for Frames<R> {
    fn read(&mut self, room: &mut [u8]) -> std::io::Result<usize> {
        while self.decoder.can_collect() == 0 {
            if self.is_open && !self.decoder.is_finished() {
                self.decoder
                    .decode_blocks(&mut self.source, BlockDecodingStrategy::UptoBytes(room.len()))
                    .map_err(std::io::Error::other)?;
            } else if self.source.fill_buf()?.is_empty() {
                return Ok(0);
            } else {
                self.decoder.reset(&mut self.source).map_err(std::io::Error::other)?;
                self.is_open = true;
            }
        }
        self.decoder.read(room)
    }
}

/// Whether a file starts as named arrays do, perhaps packed. Standard input and pipes cannot be looked at twice.
pub(crate) fn may_be_arrays(path: &Path) -> bool {
    let mut start = Vec::new();
    let mut read = || unpacked(std::fs::File::open(path)?)?.0.take(START).read_to_end(&mut start);
    path != Path::new("-") && path.is_file() && read().is_ok() && is_arrays(&start)
}

/// Reads a file, or standard input for `-`, unpacking it if it is compressed.
pub(crate) fn open(path: &Path, memory: usize) -> Result<ByteStream> {
    let name = name(path);
    let limit = (memory / 3).min(limits::FILE_BYTES);
    let too_large = || {
        content(
            &name,
            format!(
                "it holds over {} MB, the most that the memory limit allows; raise --memory",
                limit / 1_000_000
            ),
        )
    };
    let size = std::fs::metadata(path)
        .ok()
        .filter(|found| found.is_file() && path != Path::new("-"))
        .map(|found| found.len());
    if let Some((format, library)) = foreign_format(path) {
        return Err(content(
            name,
            format!(
                "this is {format}, which the command does not read; in Python, sphericov takes this path through {library}, which can also write it as NetCDF or CSV"
            ),
        ));
    }
    let raw: Box<dyn Read> = if path == Path::new("-") {
        Box::new(std::io::stdin())
    } else {
        Box::new(std::fs::File::open(path).map_err(io(&name))?)
    };
    let ((mut raw, is_packed), mut bytes) = (unpacked(raw).map_err(io(&name))?, Vec::new());
    raw.by_ref().take(START).read_to_end(&mut bytes).map_err(io(&name))?;
    match size.filter(|_| !is_packed) {
        Some(_) if is_netcdf(&bytes) => return Ok(ByteStream::NetCdf(None)),
        Some(_) if is_tiff(&bytes) => return Ok(ByteStream::Tiff(None)),
        Some(size) if size > limit as u64 => return Err(too_large()),
        _ => {}
    }
    bytes.reserve(size.unwrap_or(0).min(limit as u64) as usize);
    // In steps, so that an endless line is refused long before memory runs out.
    const STEP: usize = 8 * limits::LINE_BYTES;
    while raw.by_ref().take(STEP as u64).read_to_end(&mut bytes).map_err(io(&name))? == STEP {
        if bytes.len() > limit {
            return Err(too_large());
        } else if !is_arrays(&bytes)
            && !bytes[bytes.len() - STEP..].iter().any(|byte| matches!(byte, b'\n' | b'\r'))
        {
            return Err(content(
                &name,
                format!("a line is longer than the limit of {} bytes", limits::LINE_BYTES),
            ));
        }
    }
    Ok(match () {
        () if is_netcdf(&bytes) => ByteStream::NetCdf(Some(bytes)),
        () if is_tiff(&bytes) => ByteStream::Tiff(Some(bytes)),
        () if is_arrays(&bytes) => ByteStream::Fits(bytes),
        () => ByteStream::Text(bytes),
    })
}

/// The text, with every line ending a line feed, and whether Windows-1252 had to be guessed.
///
/// Numbers are the same in all code pages, so a wrong guess among those can only misspell a name.
pub(crate) fn decode(name: &str, bytes: Vec<u8>, given: Option<&str>) -> Result<(String, bool)> {
    let unknown = |label: &str| {
        crate::Error::Setting(format!(
            "{label:?} is not an encoding; use one such as windows-1251 or shift_jis"
        ))
    };
    let given =
        given.map(|label| Encoding::for_label(label.as_bytes()).ok_or_else(|| unknown(label))).transpose()?;
    let zeros =
        |parity: usize| bytes.iter().take(400).skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    let unmarked = [(UTF_16LE, 1), (UTF_16BE, 0)]
        .into_iter()
        .find(|&(_, parity)| 4 * zeros(parity) > bytes.len().min(400));
    let known = Encoding::for_bom(&bytes).map(|found| found.0).or(given).or(unmarked.map(|found| found.0));
    let (mut text, guessed) = match known {
        Some(encoding) => (encoding.decode(&bytes).0.into_owned(), false),
        None => String::from_utf8(bytes).map_or_else(
            |other| (WINDOWS_1252.decode(other.as_bytes()).0.into_owned(), true),
            |text| (text, false),
        ),
    };
    if text.starts_with("PK\u{3}\u{4}") {
        return Err(content(name, "this is a zip archive or a spreadsheet; save the table as CSV"));
    }
    text.truncate(text.trim_end_matches(['\0', '\u{1a}']).len());
    if text.contains('\0') {
        return Err(content(
            name,
            "this is not NetCDF, GeoTIFF or FITS, nor text in UTF-8, UTF-16 or a Windows code page",
        ));
    }
    if text.contains('\r') {
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");
    }
    if !text.is_ascii() {
        text = text.replace(['\u{feff}', '\u{200b}'], "");
    }
    match text.lines().position(|line| line.len() > limits::LINE_BYTES) {
        Some(index) => Err(content(
            format!("{name}, line {}", index + 1),
            format!("the line is longer than the limit of {} bytes", limits::LINE_BYTES),
        )),
        None => Ok((text, guessed)),
    }
}
