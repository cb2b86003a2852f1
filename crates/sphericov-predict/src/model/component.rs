//! What every component of the anomalies provides.

use super::pairs::{Pairs, Slopes};

/// One number that is fitted, usually a logarithm.
pub(crate) struct Parameter<'a> {
    pub value: &'a mut f64,
    /// About the Fisher information on it of one sample, which scales the descent.
    pub information: f64,
    /// A weak normal prior settles it where the data do not: its centre and standard deviation.
    pub prior: (f64, f64),
}

/// A Gaussian field with mean zero, independent of the others.
pub(crate) trait Component {
    /// In words, for a person; nothing if it goes without saying.
    fn describe(&self) -> Option<String>;

    fn parameters(&mut self) -> Vec<Parameter<'_>>;

    /// Adds its covariance at each pair.
    fn add_covariance(&self, pairs: &Pairs, covariance: &mut [f64]);

    /// For all pairs of a table, given a loss's derivative by the covariance at each, adds to `slopes` and returns the
    /// derivative by each parameter.
    fn gradient(&self, pairs: &Pairs, weights: &[f64], slopes: &mut Slopes) -> Vec<f64>;

    /// Whether it is an error of the samples, and no part of the field.
    fn is_noise(&self) -> bool {
        false
    }
}

/// The rate of decay for each time step, kept within what [`NEVER`](super::sites::NEVER) and rounding allow.
pub(crate) fn decay_rate(log_rate: f64) -> f64 {
    log_rate.clamp(-9.0, 9.0).exp()
}

/// A positive number to two significant digits.
pub(crate) fn rounded(x: f64) -> f64 {
    format!("{x:.1e}").parse().unwrap_or(x)
}

/// Checks a component's gradient against central differences, by its parameters and by each function.
#[cfg(test)]
pub(crate) fn check_gradient<C: Component + Clone>(component: C) {
    use super::sites::{Facts, Sites};

    let places = sphere_core::Points::fibonacci(7);
    let weights: Vec<f64> = (0..144).map(|i| (f64::from((i / 12 + 1) * (i % 12 + 1))).sin()).collect();
    // The last five sites are at the places of the first five.
    let table = |moved: Option<(usize, f64)>| {
        let mut sites = Sites::new(2, 2);
        for site in 0..12 {
            let place = site % 7;
            let value = |k: usize| {
                0.2 * ((3 * place + 5 * k) as f64).cos()
                    + moved.filter(|moved| place == 2 && moved.0 == k).map_or(0.0, |moved| moved.1)
            };
            let facts = Facts { time: 0.4 * site as f64, error: 0.1, own_doubt: 0.3, broad_doubt: 0.2 };
            sites.push(&places[place], &(0..6).map(value).collect::<Vec<_>>(), facts);
        }
        sites.table()
    };
    let loss = |component: &C, moved| {
        let mut covariance = vec![0.0; 144];
        component.add_covariance(&Pairs::all(&table(moved)), &mut covariance);
        rkhs_solve::dense::dot(&covariance, &weights)
    };
    let unmoved = table(None);
    let pairs = Pairs::all(&unmoved);
    let mut slopes = Slopes::zeros(&pairs);
    let own = component.gradient(&pairs, &weights, &mut slopes);
    assert_eq!(own.len(), component.clone().parameters().len());
    let check = |found: f64, at: &dyn Fn(f64) -> f64, what: String| {
        let expected = (at(1e-5) - at(-1e-5)) / 2e-5;
        assert!((found - expected).abs() < 1e-6, "{what}: {found} against {expected}");
    };
    for (index, &found) in own.iter().enumerate() {
        let at = |step: f64| {
            let mut moved = component.clone();
            *moved.parameters()[index].value += step;
            loss(&moved, None)
        };
        check(found, &at, format!("parameter {index}"));
    }
    let by_function = slopes.by_function(&pairs);
    for k in 0..6 {
        check(
            by_function[(2, k)] + by_function[(9, k)],
            &|step| loss(&component, Some((k, step))),
            format!("function {k}"),
        );
    }
}
