//! A simulated network of stations, and a fill of its table that keeps what was said.

use std::fmt::Write;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use sphere_core::Point;
use sphericov::Mat;
use sphericov_workflow::*;

/// Values of unit variance about zero, station after station within each step. One in seven is hidden.
pub struct Network {
    pub places: Vec<[f64; 2]>,
    pub values: Vec<f64>,
    pub is_hidden: Vec<bool>,
    pub folder: tempfile::TempDir,
}

/// A filled table, and its notes and warnings.
pub struct Filled {
    pub path: PathBuf,
    pub notes: String,
    pub warnings: String,
}

impl Filled {
    pub fn column(&self, name: &str) -> Vec<f64> {
        super::read(&self.path, name)
    }

    /// The share of some rows whose interval holds the true value.
    pub fn coverage(&self, truth: &[f64], rows: impl IntoIterator<Item = usize>) -> f64 {
        let [lower, upper] = ["lower", "upper"].map(|name| self.column(name));
        super::mean(rows.into_iter().map(|row| f64::from((lower[row]..=upper[row]).contains(&truth[row]))))
    }

    /// Fills a file, and saves the result beside it.
    pub fn new(reader: &Reader, input: &Input, options: &FillOptions) -> Result<Self> {
        let said = Arc::new(Mutex::new([String::new(), String::new()]));
        let heard = said.clone();
        let session = Session::default().listener(move |event| {
            match event {
                Event::Note(words) => writeln!(heard.lock().unwrap()[0], "{words}").unwrap(),
                Event::Warning(words) => writeln!(heard.lock().unwrap()[1], "{words}").unwrap(),
                _ => (),
            }
            std::ops::ControlFlow::Continue(())
        });
        let path = input.path().unwrap();
        let path = path.with_extension(format!("filled.{}", path.extension().unwrap().display()));
        session.fill(reader, std::slice::from_ref(input), options)?.save(&path, "")?;
        let [notes, warnings] = said.lock().unwrap().clone();
        Ok(Self { path, notes, warnings })
    }
}

/// The date so many days into 2001, for up to three years.
pub fn day(step: usize) -> String {
    let (mut month, mut rest) = (0, step % 365);
    for length in [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30] {
        if rest < length {
            break;
        }
        (month, rest) = (month + 1, rest - length);
    }
    format!("{}-{:02}-{:02}", 2001 + step / 365, month + 1, rest + 1)
}

pub fn month(step: usize) -> String {
    format!("{}-{:02}-01", 2001 + step / 12, step % 12 + 1)
}

impl Network {
    /// A Matérn covariance with ν = 3/2 and a range of 220 km, a correlation of 0.7 from step to step, and noise of 0.1.
    pub fn new(stations: usize, steps: usize, seed: u64) -> Self {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(seed);
        let places: Vec<[f64; 2]> =
            (0..stations).map(|_| [rng.random_range(48.0..52.0), rng.random_range(5.0..11.0)]).collect();
        let point = |i: usize| Point::from_lat_lon(places[i][0], places[i][1]).unwrap();
        let covariance = Mat::from_fn(stations, stations, |i, j| {
            let x = sphere_core::chord(point(i), point(j)) / 0.035;
            (1.0 + x) * (-x).exp() + 1e-6 * f64::from(i == j)
        });
        let shocks = rkhs_solve::dense::cholesky(covariance.as_ref()).unwrap()
            * Mat::from_fn(stations, steps, |_, _| rng.sample::<f64, _>(StandardNormal));
        let mut values: Vec<f64> = shocks.col(0).iter().copied().collect();
        for row in stations..stations * steps {
            values.push(
                0.7 * values[row - stations] + 0.51f64.sqrt() * shocks[(row % stations, row / stations)],
            );
        }
        values.iter_mut().for_each(|value| *value += 0.1 * rng.sample::<f64, _>(StandardNormal));
        let is_hidden = values.iter().map(|_| rng.random_ratio(1, 7)).collect();
        Self { places, values, is_hidden, folder: tempfile::tempdir().unwrap() }
    }

    /// A value for each row, from its step, its station and the simulated value.
    pub fn each(&self, value: impl Fn(usize, usize, f64) -> f64) -> Vec<f64> {
        let count = self.places.len();
        self.values.iter().enumerate().map(|(row, &own)| value(row / count, row % count, own)).collect()
    }

    pub fn gaps(&self) -> impl Iterator<Item = usize> {
        (0..self.values.len()).filter(|&row| self.is_hidden[row])
    }

    /// A table with a row for every station and step, in which hidden values are empty.
    pub fn write(&self, name: &str, values: &[f64], stamp: impl Fn(usize) -> String) -> Input {
        let mut text = format!("time,lat,lon,{name}\n");
        for (row, value) in values.iter().enumerate() {
            let [lat, lon] = self.places[row % self.places.len()];
            let value = if self.is_hidden[row] { String::new() } else { value.to_string() };
            writeln!(text, "{},{lat},{lon},{value}", stamp(row / self.places.len())).unwrap();
        }
        let path = self.folder.path().join("in.csv");
        std::fs::write(&path, text).unwrap();
        path.into()
    }

    /// Fills a daily table.
    pub fn fill(&self, name: &str, values: &[f64], options: &FillOptions) -> Filled {
        Filled::new(&Reader::default(), &self.write(name, values, day), options).unwrap()
    }

    /// The root mean square error of a column in the gaps.
    pub fn error(&self, found: &[f64], truth: &[f64]) -> f64 {
        super::rms(self.gaps().map(|row| found[row] - truth[row]))
    }
}
