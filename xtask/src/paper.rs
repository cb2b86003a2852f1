//! The paper's Section 6.

use std::path::PathBuf;

use anyhow::{Context, Result};
use sphericov::{Centering, Covariance, Folds, Matern, Point, Points};
use sphericov_plot::{Canvas, Chart, ColourScale, Figure, Frame};
use sphericov_sim::{Design, RandomField};

const NAMES: [&str; 3] = ["Truth", "Estimate", "Projected estimate"];

/// Redo the paper's simulation: cross-validation, and maps of the truth, the estimate and its projection
#[derive(clap::Args)]
pub struct PaperArgs {
    /// The number of fields
    #[arg(short = 'n', long, default_value_t = 64)]
    fields: usize,
    /// The samples in each field
    #[arg(short = 'r', long, default_value_t = 12)]
    samples: usize,
    /// The seed of the sources and the samples
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// The folder for the pictures
    #[arg(short, long, value_name = "DIR", default_value = "target/paper")]
    output: PathBuf,
}

impl PaperArgs {
    pub fn run(self) -> Result<()> {
        std::fs::create_dir_all(&self.output)?;
        let field = RandomField::five_sources(self.seed)?;
        let samples = Design::new(self.fields, self.samples).noise(0.1).sample(&field, self.seed)?;
        let truth = field.truth(50, 0)?;
        let params = Covariance::params(Matern::new(2.5, 0.4)?).centering(Centering::None);
        let fit = params.clone().folds(Folds::Fields(4)).fit(&samples)?;
        let shuffled = params.clone().folds(Folds::Products(4)).fit(&samples)?;
        let error = |surface: sphericov::Surface| {
            anyhow::Ok((truth.lag_error(surface, 0)? / truth.lag_norm(0)?).sqrt())
        };

        println!("| Held out | Penalty | Relative L² error | After projection |\n|---|---|---|---|");
        let mut curves = Chart::new("Four-fold cross-validation", "penalty", "held-out error").log_x();
        let mut penalties = Vec::new();
        for (name, fit) in [("whole fields", &fit), ("shuffled products", &shuffled)] {
            let summary = fit.summary(0)?;
            println!(
                "| {name} | {:.3} | {:.3} | {:.3} |",
                summary.penalty,
                error(fit.unprojected(0)?)?,
                error(fit.lag(0)?)?
            );
            curves = curves.line(name, summary.penalty_curve.clone());
            penalties.extend(summary.penalty_curve.iter().map(|point| point.0));
        }
        penalties.sort_by(f64::total_cmp);
        let errors = penalties.iter().map(|&penalty| {
            Ok((penalty, error(params.clone().penalty(penalty).fit(&samples)?.unprojected(0)?)?))
        });
        let errors = Chart::new("Error against the truth", "penalty", "relative L² error")
            .log_x()
            .line("", errors.collect::<Result<Vec<_>>>()?);
        Figure::grid(&[curves.figure(), errors.figure()], 2)
            .save(self.output.join("cross-validation.png"))?;

        let sources = field.sources().context("the field has sources")?;
        let canvas = Canvas::new(Frame::globe(), 400).with_marks(sources);
        let cells = canvas.points();
        let variances =
            [field.variance(cells)?, fit.unprojected(0)?.pairs(cells, cells)?, fit.variance(cells)?];
        let scale = ColourScale::diverging(variances.concat());
        let maps = NAMES
            .iter()
            .zip(&variances)
            .map(|(name, values)| canvas.map(&format!("{name}: variance"), values, scale));
        Figure::grid(&maps.collect::<Result<Vec<_>, _>>()?, 3).save(self.output.join("variance.png"))?;

        // The five sources, then seven places spread over the sphere.
        let places: Points = sources
            .iter()
            .chain(Points::fibonacci(7).iter())
            .map(Point::from_vector)
            .collect::<Result<_, _>>()?;
        let slices = [
            field.covariance(0, cells, &places)?,
            fit.unprojected(0)?.matrix(cells, &places)?,
            fit.lag(0)?.matrix(cells, &places)?,
        ];
        let scale = ColourScale::diverging(slices.iter().map(|slice| slice.norm_max()));
        let mut maps = Vec::new();
        for (j, place) in places.iter().enumerate() {
            let canvas = canvas.clone().with_cross(Point::from_vector(place)?);
            for (name, slice) in NAMES.iter().zip(&slices) {
                maps.push(canvas.map(&format!("{name}: covariance with ×"), slice.col_as_slice(j), scale)?);
            }
        }
        Figure::grid(&maps, 3).save(self.output.join("slices.png"))?;

        println!("\nthe pictures are in {}", self.output.display());
        Ok(())
    }
}
