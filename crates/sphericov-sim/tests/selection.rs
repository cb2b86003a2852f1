//! Cross-validation, judged against the known truth.

use sphere_core::Point;
use sphericov::{Centering, Covariance, Estimator, Folds, Mat, Matern, Operator, Penalty, Points};
use sphericov_sim::{Design, RandomField};

#[test]
fn the_chosen_penalty_is_nearly_as_good_as_the_best_over_twenty_seeds() {
    let params = Covariance::params(Matern::new(2.5, 0.4).unwrap()).centering(Centering::None);
    let (mut chosen, mut best) = (0.0, 0.0);
    for seed in 0..20 {
        let field = RandomField::five_sources(seed).unwrap();
        let (samples, truth) =
            (Design::new(64, 12).noise(0.1).sample(&field, seed).unwrap(), field.truth(30, 0).unwrap());
        let error = |penalty: Penalty| {
            let fit = params.clone().penalty(penalty).fit(&samples).unwrap();
            truth.lag_error(fit.unprojected(0).unwrap(), 0).unwrap() / truth.lag_norm(0).unwrap()
        };
        chosen += error(Penalty::CrossValidated);
        best += (-4..=4).map(|step| error((0.15 * 1.7f64.powi(step)).into())).fold(f64::INFINITY, f64::min);
    }
    assert!(chosen < 1.3 * best, "{} against {}", chosen / 20.0, best / 20.0);
}

#[test]
fn shuffled_products_choose_a_smaller_penalty_than_whole_fields() {
    let params = Covariance::params(Matern::new(2.5, 0.4).unwrap()).centering(Centering::None);
    let samples = Design::new(64, 12).noise(0.1).sample(&RandomField::five_sources(1).unwrap(), 1).unwrap();
    let [fields, products] = [Folds::Fields(4), Folds::Products(4)]
        .map(|folds| params.clone().folds(folds).fit(&samples).unwrap());
    assert!(products.summary(0).unwrap().penalty < 0.5 * fields.summary(0).unwrap().penalty);
}

#[test]
fn operators_are_chosen_well_in_a_region_three_degrees_wide() {
    let at = |lat: f64, lon: f64| Point::from_lat_lon(40.0 + lat, 10.0 + lon).unwrap();
    let (sources, middle): (Points, _) =
        ([at(0.8, 0.0), at(-0.6, 1.0), at(-0.4, -1.1)].into_iter().collect(), at(0.0, 0.0));
    let kernel = Matern::new(2.5, 0.015).unwrap().kernel().unwrap();
    let field = RandomField::splines(kernel, sources, Mat::identity(3, 3).as_ref())
        .unwrap()
        .with_mean(|u| 280.0 + (150.0 * u[2]).sin());
    let inside = move |u: &[f64]| f64::from(sphere_core::chord(u, middle.as_ref()) < 0.027);
    let samples = Design::new(150, 15).density(inside).noise(0.1).sample(&field, 4).unwrap();
    let places = samples.places().select(0..300);
    let truth = field.covariance(0, &places, &places).unwrap();
    for estimator in [Estimator::Automatic, Estimator::Paper] {
        let fit = Covariance::auto().estimator(estimator).fit(&samples).unwrap();
        assert!(
            (fit.lag(0).unwrap().matrix(&places, &places).unwrap() - &truth).norm_l2()
                < 0.35 * truth.norm_l2()
        );
        let errors = fit.mean().values(&places).unwrap().into_iter().zip(field.mean(&places).unwrap());
        assert!(errors.map(|(a, b)| (a - b).powi(2)).sum::<f64>() / 300.0 < 0.02);
        let (own, of_mean) = (fit.summary(0).unwrap(), fit.mean().summary().unwrap());
        assert!(fit.is_shrunk() || own.operator_scores.len() >= 3 && of_mean.penalty_curve.len() > 3);
    }
}
