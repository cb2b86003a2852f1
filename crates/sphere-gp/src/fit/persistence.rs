//! How far fields that follow each other repeat each other.

use rkhs_solve::dense::dot;

const LONGEST: usize = 12;

/// The mean autocorrelation of some series of one length, at the lags from 1 for as long as it is positive.
pub(super) fn autocorrelations(series: &[Vec<f64>]) -> Vec<f64> {
    let count = series.first().map_or(0, Vec::len);
    let centred = |own: &Vec<f64>| {
        let mean = own.iter().sum::<f64>() / count as f64;
        own.iter().map(|x| x - mean).collect()
    };
    let all: Vec<Vec<f64>> = series.iter().map(centred).collect();
    // Taking out the mean lowers each by about 1/n.
    let at = |lag: usize| {
        let each =
            all.iter().map(|own| dot(&own[lag..], &own[..count - lag]) / (dot(own, own) + f64::MIN_POSITIVE));
        each.sum::<f64>() / all.len() as f64 + (count - lag) as f64 / (count * (count - 1)) as f64
    };
    (1..=LONGEST.min(count / 3)).map(at).take_while(|&own| own > 0.0).collect()
}

#[test]
fn a_wave_has_the_cosine_up_to_its_quarter_period() {
    let found = autocorrelations(&[(0..5000).map(|t| 3.0 + (0.5 * f64::from(t)).sin()).collect()]);
    assert_eq!(found.len(), 3);
    assert!(found.iter().zip([0.5f64, 1.0, 1.5]).all(|(r, angle)| (r - angle.cos()).abs() < 2e-3));
}
