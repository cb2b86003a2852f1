//! The cells to fill in each step, in a form that is small enough to send to workers.

/// The positions at which a row of truth values changes, starting from false.
#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
struct Runs(Vec<u32>);

/// The default wants every cell.
#[derive(Debug, Clone, Default, serde::Serialize, serde::Deserialize)]
pub(crate) struct Stencil {
    /// One for all the steps, or one for each.
    maps: Vec<Runs>,
    /// A constant that only stands in the cells that are not wanted, as zero may on land.
    pub placeholder: Option<f64>,
}

impl Stencil {
    pub fn push(&mut self, wanted: &[bool]) {
        let changes = (0..wanted.len()).filter(|&cell| wanted[cell] != (cell > 0 && wanted[cell - 1]));
        self.maps.push(Runs(changes.map(|cell| cell as u32).collect()));
    }

    /// Whether each of a step's cells is wanted.
    pub fn wanted(&self, step: usize, cells: usize) -> Vec<bool> {
        let Some(Runs(changes)) = self.maps.get(step).or(self.maps.first()) else { return vec![true; cells] };
        let mut wanted = Vec::with_capacity(cells);
        for (index, end) in changes.iter().map(|&end| end as usize).chain([cells]).enumerate() {
            wanted.resize(end.min(cells), index % 2 == 1);
        }
        wanted
    }

    /// The most cells that a step wants.
    pub fn most_wanted(&self, cells: usize) -> usize {
        let count = |Runs(changes): &Runs| {
            changes
                .chunks(2)
                .map(|run| run.get(1).map_or(cells, |&end| end as usize).saturating_sub(run[0] as usize))
                .sum()
        };
        self.maps.iter().map(count).max().unwrap_or(cells)
    }

    /// A step's values, with NaN for the placeholder.
    pub fn samples(&self, step: usize, mut values: Vec<f64>) -> Vec<f64> {
        if self.placeholder.is_some() {
            for (is_wanted, value) in self.wanted(step, values.len()).into_iter().zip(&mut values) {
                *value = if !is_wanted && Some(*value) == self.placeholder { f64::NAN } else { *value };
            }
        }
        values
    }
}

#[test]
fn every_short_row_comes_back_as_it_went_in() {
    let rows = Vec::from_iter((0..32).map(|bits| Vec::from_iter((0..5).map(|cell| bits >> cell & 1 == 1))));
    let mut stencil = Stencil::default();
    rows.iter().for_each(|row| stencil.push(row));
    assert_eq!(Vec::from_iter((0..32).map(|step| stencil.wanted(step, 5))), rows);
}
