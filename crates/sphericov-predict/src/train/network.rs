//! The stations' own covariance, at lag 0 and at later lags, shrunk towards the smooth law's.

use faer::Mat;
use rkhs_solve::dense;
use sphericov::internal::Monitor;
use sphericov::{Field, Result};

use super::shrinkage::{PartialVector, shrunk};
use crate::krige::given::PreparedSamples;
use crate::model::law::PredictionLaw;
use crate::model::network::{StationNetwork, toeplitz};

/// The operations that one step of the algorithm may take, about a tenth of a second. Longer records are thinned.
const MOST_WORK: f64 = 4e9;
/// The offers for the longest lag that is the stations' own.
const ORDERS: [usize; 2] = [2, 6];
/// The most values in a window of steps, and the steps that each station and lag need.
const STATE: usize = 256;
const STEPS_EACH: usize = 10;

/// A record at the stations of a network, with the samples that are hidden to judge it.
pub(super) struct NetworkRecord<'a> {
    pub readings: &'a PreparedSamples<'a>,
    /// In the model's units, which are so many of the data's.
    pub residuals: &'a [f64],
    pub unit: f64,
    pub hidden: &'a [bool],
    pub monitor: &'a Monitor,
}

impl NetworkRecord<'_> {
    /// For windows of so many steps, the stations' values in each step, latest first.
    fn rows(&self, network: &StationNetwork, steps: usize) -> Vec<PartialVector> {
        let (size, fields) = (network.stations.len(), &self.readings.fields);
        let of_place: Vec<Option<u32>> =
            self.readings.samples.places().iter().map(|place| network.station(place)).collect();
        let stations = |field: &Field| {
            let each = field.rows().zip(field.place_indices());
            each.filter_map(|(i, &place)| Some((i, of_place[place as usize]? as usize))).collect::<Vec<_>>()
        };
        let exact = fields.iter().flat_map(stations).filter(|&(i, _)| self.readings.error(i) == 0.0).count();
        let unknown = (steps * size.saturating_sub(exact / fields.len())) as f64;
        let work = fields.len() as f64 * (3.0 * unknown.powi(3) + 4.0 * (steps * size).pow(2) as f64);
        let row = |last: usize| {
            let mut row = PartialVector::unknown(steps * size);
            for field in &fields[(last + 1).saturating_sub(steps)..=last] {
                let lag = (fields[last].key() - field.key()) as usize;
                for (i, station) in stations(field).into_iter().filter(|_| lag < steps) {
                    let sample = (self.residuals[i], (self.readings.error(i) / self.unit).powi(2));
                    row.set(lag * size + station, sample, self.hidden[i]);
                }
            }
            row
        };
        (0..fields.len()).step_by((work / MOST_WORK).ceil().max(1.0) as usize).map(row).collect()
    }

    /// The network without the hidden samples and with them, if it predicts those better than the smooth law does.
    pub fn at_lag_zero(
        &self,
        plain: &StationNetwork,
        law: &PredictionLaw,
    ) -> Result<Option<[StationNetwork; 2]>> {
        let smooth = plain.smooth(law, 0);
        let found = shrunk(self.rows(plain, 1), [&smooth, &smooth], 0..smooth.nrows(), self.monitor)?;
        let Some([partial, whole]) = found else { return Ok(None) };
        let network = |covariance: &Mat<f64>| {
            Result::Ok(StationNetwork { transport: transport(&smooth, covariance)?, ..plain.clone() })
        };
        Ok(Some([network(&partial)?, network(&whole)?]))
    }

    /// The offers for the longest lag, each cut to what the record can bear at so many stations.
    pub fn orders(&self, size: usize) -> Vec<usize> {
        let most = (STATE / size).saturating_sub(1).min(self.readings.fields.len() / (STEPS_EACH * size));
        let mut orders: Vec<usize> =
            ORDERS.iter().map(|&order| order.min(most)).filter(|&order| order > 0).collect();
        orders.dedup();
        orders
    }

    /// Those two with lags of their own up to an order, if the hidden samples gain.
    pub fn at_lags(
        &self,
        networks: &[StationNetwork; 2],
        law: &PredictionLaw,
        order: usize,
    ) -> Result<Option<[StationNetwork; 2]>> {
        let size = networks[0].stations.len();
        let priors =
            networks.each_ref().map(|own| toeplitz(order + 1, |lag| own.covariance(law, lag).as_ref()));
        let middle = order / 2 * size;
        let rows = self.rows(&networks[0], order + 1);
        let Some(found) = shrunk(rows, priors.each_ref(), middle..middle + size, self.monitor)? else {
            return Ok(None);
        };
        let network =
            |i: usize| Result::Ok(stationary(&found[i], size)?.map(|lags| networks[i].with_lags(lags)));
        let both = network(0)?.zip(network(1)?).map(<[StationNetwork; 2]>::from);
        Ok(both.filter(|both| both.iter().all(StationNetwork::has_valid_lags)))
    }
}

/// The covariances at the lags within a window, of the autoregression of its latest step on the others, if that is stable.
fn stationary(window: &Mat<f64>, size: usize) -> Result<Option<Vec<Mat<f64>>>> {
    const DOUBLINGS: usize = 20;
    let whole = window.nrows();
    let mut solved = window.get(size.., ..size).to_owned();
    dense::solve_factored(dense::cholesky(window.get(size.., size..))?.as_ref(), solved.as_mut());
    // The window moves on by x ← F·x + shock, so its covariance is Σ Fᵏ·Q·Fᵏᵀ. Each turn doubles the terms.
    let mut power = Mat::from_fn(whole, whole, |i, j| match i.checked_sub(size) {
        None if j < whole - size => solved[(j, i)],
        earlier => f64::from(earlier == Some(j)),
    });
    let mut sum = Mat::zeros(whole, whole);
    let explained = dense::product(window.get(..size, size..), solved.as_ref());
    sum.get_mut(..size, ..size).copy_from(window.get(..size, ..size) - explained);
    for _ in 0..DOUBLINGS {
        let half = dense::product(power.as_ref(), sum.as_ref());
        sum += dense::product(half.as_ref(), power.transpose());
        power = dense::product(power.as_ref(), power.as_ref());
        if power.norm_l2() < 1e-7 {
            return Ok(Some(
                (0..whole / size).map(|lag| sum.submatrix(0, lag * size, size, size).to_owned()).collect(),
            ));
        }
    }
    Ok(None)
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

#[test]
fn a_window_of_an_autoregression_gives_back_its_lags() {
    let (step, shocks) = (faer::mat![[0.5, 0.3], [-0.1, 0.7]], faer::mat![[1.0, 0.2], [0.2, 0.5]]);
    let same = (0..200).fold(Mat::zeros(2, 2), |sum, _| &step * sum * step.transpose() + &shocks);
    let lags = [same.clone(), &step * &same, &step * &step * &same];
    let found = stationary(&toeplitz(3, |lag| lags[lag].as_ref()), 2).unwrap().unwrap();
    assert!(found.len() == 3 && found.iter().zip(&lags).all(|(a, b)| (a - b).norm_l2() < 1e-9));
    assert!(stationary(&faer::mat![[5.0, 2.0], [2.0, 1.0]], 1).unwrap().is_none());
}
