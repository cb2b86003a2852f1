//! Defines an operator family outside the library, fits with it, and saves and opens the model.

use sphericov::{Covariance, Operator, Points, Samples};
use sphericov_io::Model;

/// D_ℓ = (1 + ℓ/corner)^order.
struct Power {
    order: f64,
    corner: f64,
}

impl Operator for Power {
    fn name(&self) -> String {
        format!("power:p={},corner={}", self.order, self.corner)
    }
    fn order(&self) -> f64 {
        self.order
    }
    fn coefficient(&self, degree: usize) -> f64 {
        (1.0 + degree as f64 / self.corner).powf(self.order)
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // Forty fields that are ±z, whose covariance is z·z'.
    let mut samples = Samples::replicates(2)?;
    for (i, place) in (0..).zip(Points::fibonacci(800).iter()) {
        samples.push(i % 40, place, if i % 2 == 0 { place[2] } else { -place[2] })?;
    }
    let fit = Covariance::params(Power { order: 4.0, corner: 3.0 }).penalty(1e-4).fit(&samples.build()?)?;

    let file = tempfile::NamedTempFile::new()?;
    Model::new(fit).save(&file)?;
    let found = Model::open(&file)?.covariance().at([0.0, 0.6, 0.8], [0.6, 0.0, -0.8])?;
    println!("the covariance is -0.64, and the estimate {found:.3}");
    assert!((found + 0.64).abs() < 0.05);
    Ok(())
}
