//! From a path to bytes, and from bytes to text.

use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::error::{content, io};
use crate::{Result, limits};

pub(crate) enum Source {
    Text(Vec<u8>),
    /// The bytes, unless they can be read in place from the path.
    NetCdf(Option<Vec<u8>>),
}

pub(crate) fn name(path: &Path) -> String {
    if path == Path::new("-") { "standard input".to_owned() } else { path.display().to_string() }
}

fn is_netcdf(bytes: &[u8]) -> bool {
    matches!(bytes, [b'C', b'D', b'F', 1 | 2 | 5, ..] | [0x89, b'H', b'D', b'F', ..])
}

/// Whether a file starts as NetCDF does, perhaps under gzip. Standard input and pipes cannot be looked at twice.
pub(crate) fn may_be_netcdf(path: &Path) -> bool {
    let open = || std::fs::File::open(path).ok().filter(|_| path != Path::new("-"));
    let starts = |mut reader: Box<dyn Read>| {
        let mut bytes = [0; 4];
        reader.read_exact(&mut bytes).is_ok() && is_netcdf(&bytes)
    };
    path.is_file()
        && (open().is_some_and(|file| starts(Box::new(file)))
            || open().is_some_and(|file| starts(Box::new(flate2::read::GzDecoder::new(file)))))
}

/// Reads a file, or standard input for `-`, through gzip if it is compressed.
pub(crate) fn open(path: &Path, memory: usize) -> Result<Source> {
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
    let mut raw: Box<dyn Read> = if path == Path::new("-") {
        Box::new(std::io::stdin())
    } else {
        Box::new(std::fs::File::open(path).map_err(io(&name))?)
    };
    let mut bytes = Vec::new();
    raw.by_ref().take(4).read_to_end(&mut bytes).map_err(io(&name))?;
    if is_netcdf(&bytes) && size.is_some() {
        return Ok(Source::NetCdf(None));
    } else if bytes.starts_with(&[0x1f, 0x8b]) {
        raw = Box::new(flate2::read::MultiGzDecoder::new(
            std::io::Cursor::new(std::mem::take(&mut bytes)).chain(raw),
        ));
    } else if size.is_some_and(|size| size > limit as u64) {
        return Err(too_large());
    }
    bytes.reserve(size.unwrap_or(0).min(limit as u64) as usize);
    // In steps, so that an endless line is refused long before memory runs out.
    const STEP: usize = 8 * limits::LINE_BYTES;
    while raw.by_ref().take(STEP as u64).read_to_end(&mut bytes).map_err(io(&name))? == STEP {
        if bytes.len() > limit {
            return Err(too_large());
        } else if !is_netcdf(&bytes)
            && !bytes[bytes.len() - STEP..].iter().any(|byte| matches!(byte, b'\n' | b'\r'))
        {
            return Err(content(
                &name,
                format!("a line is longer than the limit of {} bytes", limits::LINE_BYTES),
            ));
        }
    }
    Ok(if is_netcdf(&bytes) { Source::NetCdf(Some(bytes)) } else { Source::Text(bytes) })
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
        return Err(content(name, "this is not NetCDF, nor text in UTF-8, UTF-16 or a Windows code page"));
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
