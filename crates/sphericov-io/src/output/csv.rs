//! Results as CSV.

use std::fmt::Write as _;
use std::io::Write;

use super::layout::{OutputLayout, Results};

/// One line at a time, with every cell followed by a comma that the line's end replaces.
struct Lines<'a> {
    out: &'a mut dyn Write,
    text: String,
}

impl Lines<'_> {
    fn number(&mut self, x: f64) {
        let _ = if x.is_nan() {
            write!(self.text, ",")
        } else if x == 0.0 || (1e-5..1e16).contains(&x.abs()) {
            write!(self.text, "{x},")
        } else {
            write!(self.text, "{x:e},")
        };
    }

    fn text(&mut self, cell: &str) {
        self.text += &escaped(cell);
        self.text.push(',');
    }

    fn end(&mut self) -> std::io::Result<()> {
        self.text.pop();
        self.text.push('\n');
        if self.text.len() > 1 << 16 { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> std::io::Result<()> {
        self.out.write_all(self.text.as_bytes())?;
        self.text.clear();
        self.out.flush()
    }
}

pub(super) fn escaped(cell: &str) -> String {
    let formula = cell.starts_with(['=', '+', '-', '@', '\t', '\r'])
        && !cell.replace(',', ".").parse().is_ok_and(f64::is_finite);
    let guard = if formula { "'" } else { "" };
    // Semicolons and tabs are quoted too, since some spreadsheets split on them.
    if cell.contains([',', '"', '\n', ';', '\t']) {
        format!("\"{guard}{}\"", cell.replace('"', "\"\""))
    } else {
        [guard, cell].concat()
    }
}

pub(super) fn write(output: &Results, out: &mut dyn Write) -> std::io::Result<()> {
    let mut lines = Lines { out, text: String::new() };
    let leading: Vec<&str> = match output.layout {
        OutputLayout::Query(query) => {
            output.kept(query).into_iter().map(|column| &*query.table.header[column]).collect()
        }
        OutputLayout::Grid(_) | OutputLayout::Cells(_) => vec!["lat", "lon"],
        OutputLayout::Rows(_) => output.labels.iter().map(|own| &*own.0).collect(),
    };
    let facts = output.spelled_facts();
    let field = output.fields.as_ref().map(|fields| fields.0.column_name());
    field
        .into_iter()
        .chain(leading)
        .chain(output.columns.iter().map(|column| &*column.name))
        .chain(facts.iter().map(|fact| &*fact.0))
        .for_each(|name| lines.text(name));
    lines.end()?;
    let results = |lines: &mut Lines, row: usize| {
        output.columns.iter().for_each(|column| lines.number(column.values[row]));
        facts.iter().for_each(|fact| lines.number(fact.1));
        lines.end()
    };
    if let OutputLayout::Query(query) = output.layout {
        let kept = output.kept(query);
        let label =
            |own: &(crate::FieldKeys, Vec<i64>)| own.1.iter().map(|&key| Some(own.0.label(key))).collect();
        for (repeat, label) in output.fields.as_ref().map_or(vec![None], label).into_iter().enumerate() {
            let (mut index, mut written) = (0, Ok(()));
            let walked = query.table.for_each(|row| {
                label.iter().for_each(|label| lines.text(label));
                for &column in &kept {
                    // Coordinates go out as plain degrees, however they came in.
                    match query.coordinates.iter().find(|own| own.0 == column).map(|own| own.2[index]) {
                        Some(degrees) if !degrees.is_nan() && row.cell(column).parse() != Ok(degrees) => {
                            lines.number(degrees)
                        }
                        _ => lines.text(row.cell(column)),
                    }
                }
                (written, index) = (results(&mut lines, repeat * query.row_count() + index), index + 1);
                if written.is_ok() { Ok(()) } else { Err(crate::Error::Setting(String::new())) }
            });
            written.and(walked.map_err(std::io::Error::other))?;
        }
    } else {
        let cells = output.cell_count().unwrap_or(1);
        let mut label = (None, String::new());
        for row in 0..output.row_count() {
            if let Some((keys, fields)) = &output.fields {
                if label.0 != Some(fields[row / cells]) {
                    label = (Some(fields[row / cells]), keys.label(fields[row / cells]));
                }
                lines.text(&label.1);
            }
            output.labels.iter().for_each(|own| lines.text(&own.1[row]));
            output.degrees(row % cells).into_iter().flatten().for_each(|angle| lines.number(angle));
            results(&mut lines, row)?;
        }
    }
    lines.flush()
}
