//! The report's section on held-out scores.

use sphericov_io::{Score, Validation};

use crate::Chart;
use crate::figure::escape;
use crate::ticks::short;

pub(super) fn section(validation: &Validation) -> String {
    let row = |score: &Score| {
        format!(
            "<tr><td>{}</td><td>{}</td><td>{}</td><td>{}</td><td>{:.3}</td><td>{:.3}</td></tr>",
            escape(&score.held_out),
            escape(&score.method),
            score.count,
            short(score.rmse, 4),
            score.log_score,
            score.coverage
        )
    };
    let chart = Chart::new("Calibration", "share that an interval claims", "share that it covers")
        .guide("", [(0.0, 0.0), (1.0, 1.0)]);
    let own = validation.scores.iter().filter(|score| score.method == "sphericov");
    let chart = own.fold(chart, |chart, score| chart.line(&score.held_out, score.calibration.clone()));
    format!(
        r#"<h2>Validation</h2><p>Predictions of samples that the fit did not see. Lower RMSE and log scores are better, and coverage should be near 0.95.</p>
<div class="figures"><table><tr><th>Held out</th><th>Method</th><th>Samples</th><th>RMSE</th><th>Log score</th><th>Coverage</th></tr>{}</table>{}</div>"#,
        validation.scores.iter().map(row).collect::<String>(),
        chart.figure().to_svg()
    )
}
