//! The stations' own covariance by expectation-maximisation, shrunk towards the smooth law's.

use faer::Mat;
use rayon::prelude::*;
use rkhs_solve::dense;
use sphere_gp::internal::inverse;
use sphericov::Result;
use sphericov::internal::Monitor;

use crate::krige::given::Readings;
use crate::model::law::Law;
use crate::model::network::Network;

/// The operations that one step of the algorithm may take, about a tenth of a second. Longer records are thinned.
const MOST_WORK: f64 = 4e9;
/// Steps from the smooth law, and from the solution for a similar weight.
const STEPS: [usize; 2] = [5, 3];
/// The smooth law counts as this many fields, tried from the most down for as long as that helps.
const WEIGHTS: [f64; 6] = [1000.0, 300.0, 100.0, 40.0, 15.0, 5.0];

/// One field at the stations, with NaN where it is missing or hidden, and the hidden values apart.
struct Row {
    values: Vec<f64>,
    hidden: Vec<(usize, f64)>,
}

impl Row {
    /// The missing stations m, the row with their conditional means −P_mm⁻¹·P_mo·y_o, and their covariance P_mm⁻¹.
    fn complete(&self, precision: &Mat<f64>) -> Result<(Vec<usize>, Vec<f64>, Mat<f64>)> {
        let missing: Vec<usize> = (0..self.values.len()).filter(|&i| self.values[i].is_nan()).collect();
        let mut filled: Vec<f64> = self.values.iter().map(|&x| if x.is_nan() { 0.0 } else { x }).collect();
        let pulls: Vec<f64> =
            missing.iter().map(|&i| dense::dot(precision.col_as_slice(i), &filled)).collect();
        let covariance = inverse(
            Mat::from_fn(missing.len(), missing.len(), |i, j| precision[(missing[i], missing[j])]).as_ref(),
        )?;
        missing
            .iter()
            .enumerate()
            .for_each(|(j, &i)| filled[i] = -dense::dot(covariance.col_as_slice(j), &pulls));
        Ok((missing, filled, covariance))
    }
}

/// Σ ← (Σ_t E[y_t·y_tᵀ] + weight·K)/(n + weight), some number of times.
fn maximise(
    rows: &[Row],
    smooth: &Mat<f64>,
    weight: f64,
    start: &Mat<f64>,
    steps: usize,
    monitor: &Monitor,
) -> Result<Mat<f64>> {
    const PARTS: usize = 8;
    let size = smooth.nrows();
    let mut covariance = start.clone();
    for _ in 0..steps {
        monitor.pulse()?;
        let precision = inverse(covariance.as_ref())?;
        let part = |rows: &[Row]| {
            let mut sum = Mat::zeros(size, size);
            let mut filled = Mat::zeros(size, rows.len());
            for (t, row) in rows.iter().enumerate() {
                let (missing, values, left) = row.complete(&precision)?;
                filled.col_as_slice_mut(t).copy_from_slice(&values);
                for (j, &q) in missing.iter().enumerate() {
                    missing.iter().zip(left.col_as_slice(j)).for_each(|(&p, entry)| sum[(p, q)] += entry);
                }
            }
            dense::add_product(sum.as_mut(), 1.0, filled.as_ref(), filled.transpose());
            Ok(sum)
        };
        let parts =
            rows.par_chunks(rows.len().div_ceil(PARTS)).map(part).collect::<Result<Vec<Mat<f64>>>>()?;
        covariance =
            parts.into_iter().fold(smooth * weight, |sum, part| sum + part) / (rows.len() as f64 + weight);
    }
    Ok(covariance)
}

/// The sum of the squared errors at the hidden values.
fn score(rows: &[Row], covariance: &Mat<f64>) -> Result<f64> {
    let precision = inverse(covariance.as_ref())?;
    let error = |row: &Row| {
        row.complete(&precision)
            .map(|(_, filled, _)| row.hidden.iter().map(|&(i, value)| (filled[i] - value).powi(2)).sum())
    };
    Ok(rows
        .par_iter()
        .filter(|row| !row.hidden.is_empty())
        .map(error)
        .collect::<Result<Vec<f64>>>()?
        .iter()
        .sum())
}

/// A = (ΣK⁻¹)^½ = L·(L⁻¹ΣL⁻ᵀ)^½·L⁻¹, with K = LLᵀ.
fn transport(smooth: &Mat<f64>, covariance: &Mat<f64>) -> Result<Mat<f64>> {
    let lower = dense::cholesky(smooth.as_ref())?;
    let mut white = covariance.clone();
    dense::solve_lower(lower.as_ref(), white.as_mut());
    dense::solve_lower(lower.as_ref(), white.as_mut().transpose_mut());
    let (values, vectors) = dense::eigen(white.as_ref())?;
    let root = dense::weighted_gram(
        vectors.transpose(),
        &values.iter().map(|x| x.max(0.0).sqrt()).collect::<Vec<_>>(),
    );
    let mut transposed = dense::product(root.as_ref(), lower.transpose());
    dense::solve_transposed(lower.as_ref(), transposed.as_mut());
    Ok(transposed.transpose().to_owned())
}

/// The network without the hidden samples and with them, if it predicts those better than the smooth law does.
pub(super) fn fit(
    plain: Network,
    law: &Law,
    readings: &Readings,
    residuals: &[f64],
    hidden: &[bool],
    monitor: &Monitor,
) -> Result<Option<[Network; 2]>> {
    let size = plain.stations.len();
    let of_place: Vec<Option<u32>> =
        readings.samples.places().iter().map(|place| plain.station(place)).collect();
    let missing = size as f64 - (residuals.len() / readings.fields.len()) as f64;
    let work = readings.fields.len() as f64 * (3.0 * missing.max(0.0).powi(3) + 4.0 * (size * size) as f64);
    let row = |field: &sphericov::Field| {
        let mut row = Row { values: vec![f64::NAN; size], hidden: Vec::new() };
        for (i, &place) in field.rows().zip(field.place_indices()) {
            match of_place[place as usize] {
                Some(station) if hidden[i] => row.hidden.push((station as usize, residuals[i])),
                Some(station) => row.values[station as usize] = residuals[i],
                None => {}
            }
        }
        row
    };
    let mut rows: Vec<Row> =
        readings.fields.iter().step_by((work / MOST_WORK).ceil().max(1.0) as usize).map(row).collect();

    let smooth = plain.smooth(law, 0);
    let mut best = (score(&rows, &smooth)?, None, smooth.clone());
    for weight in WEIGHTS {
        let covariance =
            maximise(&rows, &smooth, weight, &best.2, STEPS[usize::from(best.1.is_some())], monitor)?;
        let found = score(&rows, &covariance)?;
        if found >= best.0 {
            break;
        }
        best = (found, Some(weight), covariance);
    }
    let (_, Some(weight), partial) = best else { return Ok(None) };
    rows.iter_mut().for_each(|Row { values, hidden }| {
        hidden.drain(..).for_each(|(station, value)| values[station] = value)
    });
    let whole = maximise(&rows, &smooth, weight, &partial, STEPS[1], monitor)?;
    let network = |covariance| {
        Ok::<_, sphericov::Error>(Network { transport: transport(&smooth, covariance)?, ..plain.clone() })
    };
    Ok(Some([network(&partial)?, network(&whole)?]))
}
