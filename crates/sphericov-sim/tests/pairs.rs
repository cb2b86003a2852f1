//! Pairs of fields, and both estimates of their cross-covariance.

use sphericov::{Covariance, Sobolev};
use sphericov_sim::*;

fn pair(dynamics: Dynamics) -> FieldPair {
    let field =
        RandomField::filtered_noise(&Sobolev::new(4.0).unwrap().with_scale(0.4).unwrap(), 1e-3).unwrap();
    let field = field.with_dynamics(dynamics);
    FieldPair::new(field.clone(), field.with_mean(|u| 3.0 * u[2]), -0.8).unwrap()
}

#[test]
fn samples_at_the_same_places_have_the_true_cross_covariance_and_independent_noises() {
    let pair = pair(Dynamics::default());
    let [first, second] = Design::new(20_000, 1).noise(1.0).sample_pair(&pair, None, 1).unwrap();
    assert_eq!(first.places(), second.places());
    let each = first
        .fields()
        .zip(second.fields())
        .map(|(a, b)| a.values()[0] * (b.values()[0] - 3.0 * b.points()[0][2]));
    let pole = Points::single([0.0, 0.0, 1.0]).unwrap();
    assert!((pair.cross_covariance(0, &pole, &pole).unwrap()[(0, 0)] + 0.8).abs() < 1e-9);
    assert!((each.sum::<f64>() / 20_000.0 + 0.8).abs() < 0.05);
}

#[test]
fn both_estimators_find_the_cross_covariance_of_fields_that_drift() {
    let pair = pair(Dynamics::autoregressive(0.7).unwrap().drift(0.3).unwrap());
    let truth = pair.truth(20, 1).unwrap();
    let [first, second] = Design::new(300, 25)
        .noise(0.2)
        .sample_pair(&pair, Some(&Design::new(300, 12).noise(0.2)), 2)
        .unwrap();
    let params = Covariance::auto().lags(1);
    let alone = [&first, &second].map(|own| params.fit(own).unwrap());
    let linked = params.link(&[(&alone[0], &first), (&alone[1], &second)]).unwrap();
    assert!(
        linked[0].is_linked(&linked[1])
            && !linked[0].is_linked(&alone[1])
            && !linked[0].is_linked(&linked[0])
    );
    for lag in 0..=1 {
        let papers = Covariance::auto().fit_cross(&first, &second, lag as i64).unwrap();
        let errors = [papers.surface(), linked[0].cross(&linked[1], lag as i64).unwrap()]
            .map(|found| (truth.lag_error(found, lag).unwrap() / truth.lag_norm(lag).unwrap()).sqrt());
        assert!(errors[0] < 0.5 && errors[1] < 0.25, "lag {lag}: {errors:?}");
    }

    // Both variables at two steps have a valid covariance.
    let points = Points::fibonacci(40);
    let block = |i: usize, j: usize| {
        linked[i % 2]
            .cross(&linked[j % 2], (i / 2) as i64 - (j / 2) as i64)
            .unwrap()
            .matrix(&points, &points)
            .unwrap()
    };
    let blocks: [[Mat<f64>; 4]; 4] = std::array::from_fn(|i| std::array::from_fn(|j| block(i, j)));
    let whole = Mat::from_fn(160, 160, |i, j| blocks[i / 40][j / 40][(i % 40, j % 40)]);
    assert!((&whole - whole.transpose()).norm_max() < 1e-9);
    assert!(rkhs_solve::dense::eigen(whole.as_ref()).unwrap().0[159] > -1e-9);
}
