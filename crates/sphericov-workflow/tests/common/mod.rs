//! A simulated stack of cloudy maps, and ways to write it and to read results back.
#![allow(dead_code)]

pub mod network;

use std::fmt::Write;
use std::path::{Path, PathBuf};

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use sphericov::Mat;
use sphericov_io::FieldKeys;
use sphericov_workflow::*;

pub const CELLS: usize = 80;
pub const NOISE: f64 = 0.1;

/// Fields of unit variance about 15, on 8 by 10 cells of a degree. Each list runs over the cells of each step in turn.
pub struct Sea {
    pub grid: Grid,
    pub steps: usize,
    pub truth: Vec<f64>,
    /// Standard normal numbers, for the noise.
    pub white: Vec<f64>,
    pub folder: tempfile::TempDir,
}

pub fn is_land(row: usize) -> bool {
    row % CELLS < 3
}

/// A band of cloud three cells wide, somewhere else in each step.
pub fn is_hidden(row: usize) -> bool {
    is_land(row) || (row % 10 + 7 * (row / CELLS)) % 10 < 3
}

impl Sea {
    /// A Matérn covariance with ν = 3/2 and a range of 250 km, and a correlation of 0.6 from step to step.
    pub fn new(steps: usize) -> Self {
        let grid = Grid::region(1.0, [40.0, 48.0, 0.0, 10.0]).unwrap();
        let points = grid.points();
        let covariance = Mat::from_fn(CELLS, CELLS, |i, j| {
            let x = sphere_core::chord(&points[i], &points[j]) / 0.04;
            (1.0 + x) * (-x).exp()
        });
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        let shocks = rkhs_solve::dense::cholesky(covariance.as_ref()).unwrap()
            * Mat::from_fn(CELLS, steps, |_, _| rng.sample::<f64, _>(StandardNormal));
        let mut truth: Vec<f64> = shocks.col(0).iter().map(|x| 15.0 + x).collect();
        for row in CELLS..CELLS * steps {
            truth.push(15.0 + 0.6 * (truth[row - CELLS] - 15.0) + 0.8 * shocks[(row % CELLS, row / CELLS)]);
        }
        let white = truth.iter().map(|_| rng.sample(StandardNormal)).collect();
        Self { grid, steps, truth, white, folder: tempfile::tempdir().unwrap() }
    }

    pub fn each(&self, value: impl Fn(usize) -> f64) -> Vec<f64> {
        (0..self.truth.len()).map(value).collect()
    }

    pub fn noisy(&self, row: usize) -> f64 {
        self.truth[row] + NOISE * self.white[row]
    }

    /// The values where they are not hidden, and NaN elsewhere.
    pub fn cloudy(&self, value: impl Fn(usize) -> f64) -> Vec<f64> {
        self.each(|row| if is_hidden(row) { f64::NAN } else { value(row) })
    }

    /// The rows that a fill has to predict.
    pub fn gaps(&self) -> Vec<usize> {
        (0..self.truth.len()).filter(|&row| is_hidden(row) && !is_land(row)).collect()
    }

    /// Writes variables with their names and units, as maps or as a table with a row for every cell and step.
    pub fn write(&self, name: &str, variables: &[(&str, &str, Vec<f64>)]) -> Input {
        let path = self.folder.path().join(name);
        if name.ends_with(".nc") {
            let keys = FieldKeys::steps();
            let mut maps =
                Output::for_grid_fields(self.grid, &keys, (0..self.steps as i64).collect()).unwrap();
            variables
                .iter()
                .for_each(|(name, units, values)| maps.push(name, units, values.clone()).unwrap());
            maps.save(&path).unwrap();
        } else {
            let mut text = "time,lat,lon".to_owned();
            for (name, units, _) in variables {
                text += &format!(",{name} ({units})").replace(" ()", "");
            }
            for row in 0..self.truth.len() {
                let [lat, lon] = self.grid.degrees(row % CELLS);
                write!(text, "\n{},{lat},{lon}", row / CELLS).unwrap();
                variables.iter().for_each(|variable| write!(text, ",{}", variable.2[row]).unwrap());
            }
            std::fs::write(&path, text).unwrap();
        }
        path.into()
    }

    /// Fills an input, and gives the file of the same kind that it was saved to.
    pub fn fill(&self, reader: &Reader, input: &Input, options: &FillOptions) -> PathBuf {
        let path = input.path().unwrap();
        let path = path.with_extension(format!("filled.{}", path.extension().unwrap().display()));
        Session::default()
            .fill(reader, std::slice::from_ref(input), options)
            .unwrap()
            .save(&path, "")
            .unwrap();
        path
    }
}

/// A variable of a file, with NaN where it is missing.
pub fn read(path: &Path, name: &str) -> Vec<f64> {
    let reader = Reader::default().value(name);
    match reader.read_record(&path.into()).unwrap() {
        Some(record) => {
            (0..record.steps.len()).flat_map(|step| record.maps(step).unwrap().remove(0)).collect()
        }
        None => reader.read_points(path).unwrap().numbers(name, &reader).unwrap(),
    }
}

pub fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let values: Vec<f64> = values.into_iter().collect();
    values.iter().sum::<f64>() / values.len() as f64
}

pub fn rms(values: impl IntoIterator<Item = f64>) -> f64 {
    mean(values.into_iter().map(|x| x * x)).sqrt()
}
