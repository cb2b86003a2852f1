//! The calibration of standard deviations.

/// Some fields are rougher than others: each has its whole covariance multiplied by an inverse-gamma variable.
#[derive(Debug, Clone, Copy)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Spread {
    /// That variable's mean and squared coefficient of variation, as found on held-out fields.
    pub factor: f64,
    pub variability: f64,
}

impl Spread {
    /// Its mean given a squared Mahalanobis distance over this many samples.
    pub fn given(self, surprise: f64, count: f64) -> f64 {
        let weight = self.variability / (2.0 + 2.0 * self.variability);
        (self.factor + weight * surprise) / (1.0 + weight * count)
    }

    /// From each held-out group's squared Mahalanobis distance and its samples' squared standardised errors.
    pub fn measure(groups: &[(f64, Vec<f64>)]) -> Self {
        const CHI_SQUARED_95: f64 = 3.841_459;
        let mut misses: Vec<f64> = groups.iter().flat_map(|group| group.1.iter().copied()).collect();
        misses.sort_by(f64::total_cmp);
        // Large enough for both the mean squared error and the coverage of 95% intervals.
        let mean = misses.iter().sum::<f64>() / misses.len() as f64;
        let factor = mean.max(misses[misses.len() * 19 / 20] / CHI_SQUARED_95).clamp(0.5, 4.0);
        // On a log scale, where one wild field counts for little. Chance alone gives a variance of 2/(r − 1).
        let logs: Vec<(f64, f64)> = groups
            .iter()
            .map(|group| (group.0, group.1.len() as f64))
            .filter(|(_, size)| *size >= 4.0)
            .map(|(q, size)| ((q / size).max(1e-3).ln() + 1.0 / size, size))
            .collect();
        let centre = logs.iter().map(|log| log.0).sum::<f64>() / logs.len() as f64;
        let excess = logs.iter().map(|(log, size)| (log - centre).powi(2) - 2.0 / (size - 1.0)).sum::<f64>()
            / logs.len().max(10) as f64;
        Self { factor, variability: excess.clamp(0.0, 0.5) }
    }
}
