//! The largest inputs that are accepted. Anything larger is refused before it is allocated.

/// Bytes in one line of a table.
pub const LINE_BYTES: usize = 1 << 20;
/// Lines above a table's header.
pub const PREAMBLE_LINES: usize = 2000;
/// Bytes in a table once it is decompressed, or in a model file.
pub const FILE_BYTES: usize = 16_000_000_000;
/// Values declared by one NetCDF array, after a level is chosen.
pub const ARRAY_VALUES: usize = 500_000_000;
/// Cells in an output grid: HEALPix with nside 1024, or 0.1° in latitude and longitude, fits.
pub const GRID_CELLS: usize = 13_000_000;
/// Rows in an output, which for a grid are its cells times its fields.
pub const OUTPUT_ROWS: usize = 200_000_000;
