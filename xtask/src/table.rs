//! Tables of figures, checked against those in the docs.

use std::cell::RefCell;

use anyhow::{Context, Result, ensure};

/// How much worse than the documented figure a column may be, which is its noise.
#[derive(Clone, Copy)]
pub enum Allowance {
    /// Not checked, as seconds on another machine cannot be.
    Any,
    /// Lower is better, and this share more is noise.
    Share(f64),
    /// It must reach this, whatever the docs have.
    AtLeast(f64),
    /// Lower is better, and this much more is noise.
    Plus(f64),
    /// Nearer to 0.95 is better, and this much further is noise.
    Coverage(f64),
}

impl Allowance {
    fn allows(self, found: f64, documented: f64) -> bool {
        match self {
            Self::Any => true,
            Self::Share(share) => found <= documented * (1.0 + share),
            Self::AtLeast(least) => found >= least,
            Self::Plus(more) => found <= documented + more,
            Self::Coverage(more) => (found - 0.95).abs() <= (documented - 0.95).abs() + more,
        }
    }
}

/// Prints rows in Markdown. A row is known by its first two cells.
pub struct CheckedTable {
    /// The page to check against, if any.
    page: Option<String>,
    noise: Vec<Allowance>,
    faults: RefCell<Vec<String>>,
}

fn figures(cell: &str) -> Vec<f64> {
    cell.split(", ").filter_map(|part| part.trim().split(' ').next()?.parse().ok()).collect()
}

impl CheckedTable {
    /// With `check`, against this page of the docs.
    pub fn new(page: &str, check: bool, columns: &[(&str, Allowance)]) -> Result<Self> {
        let path = crate::process::root().join("docs").join(page);
        let page = check
            .then(|| std::fs::read_to_string(&path).with_context(|| path.display().to_string()))
            .transpose()?;
        let names: Vec<&str> = columns.iter().map(|column| column.0).collect();
        println!("\n| {} |\n{}|", names.join(" | "), "|---".repeat(names.len()));
        Ok(Self { page, noise: columns.iter().map(|column| column.1).collect(), faults: RefCell::default() })
    }

    pub fn row(&self, cells: &[&str]) {
        println!("| {} |", cells.join(" | "));
        let Some(page) = &self.page else { return };
        let mut rows =
            page.lines().map(|line| line.trim_matches('|').split('|').map(str::trim).collect::<Vec<_>>());
        let name = cells[..2].join(", ");
        let Some(documented) = rows.find(|row| row.len() == cells.len() && row[..2] == cells[..2]) else {
            return self.faults.borrow_mut().push(format!("{name}: the docs have no such row"));
        };
        for ((found, documented), noise) in cells.iter().zip(documented).zip(&self.noise) {
            let holds = |(index, figure): (usize, f64)| {
                noise.allows(figures(found).get(index).copied().unwrap_or(f64::NAN), figure)
            };
            if !figures(documented).into_iter().enumerate().all(holds) {
                let limit = if let Allowance::AtLeast(least) = noise {
                    least.to_string()
                } else {
                    documented.to_owned()
                };
                self.faults.borrow_mut().push(format!("{name}: {found} is worse than {limit}"));
            }
        }
    }

    pub fn finish(self) -> Result<()> {
        let faults = self.faults.into_inner();
        ensure!(faults.is_empty(), "{}", faults.join("\n"));
        Ok(())
    }
}

#[test]
fn a_worse_missing_or_undocumented_figure_fails() {
    let passes = |cells: [&str; 4]| {
        let noise = vec![Allowance::Any, Allowance::Any, Allowance::Share(0.02), Allowance::Coverage(0.01)];
        let table = CheckedTable {
            page: Some("| a | b | 1.000 | 0.940 |".into()),
            noise,
            faults: RefCell::default(),
        };
        table.row(&cells);
        table.finish().is_ok()
    };
    assert!(passes(["a", "b", "1.015", "0.965"]) && passes(["a", "b", "0.5", "0.95"]));
    for cells in [
        ["a", "b", "1.03", "0.95"],
        ["a", "b", "1", "0.92"],
        ["a", "b", "NaN", "0.95"],
        ["a", "c", "1", "0.95"],
    ] {
        assert!(!passes(cells), "{cells:?}");
    }
}

#[test]
fn a_gain_is_held_to_its_floor_and_not_to_the_machine_of_the_docs() {
    let passes = |gain: &str| {
        let noise = vec![Allowance::Any, Allowance::Any, Allowance::AtLeast(0.8)];
        let table = CheckedTable { page: Some("| a | b | 3.00 |".into()), noise, faults: RefCell::default() };
        table.row(&["a", "b", gain]);
        table.finish().is_ok()
    };
    assert!(passes("0.95") && !passes("0.7") && !passes(""));
}
