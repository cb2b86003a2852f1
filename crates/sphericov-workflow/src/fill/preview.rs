//! The few steps and places of a fill that its report shows.

use sphericov::Points;
use sphericov_io::FieldKeys;
use sphericov_io::internal::{Preview, PreviewFrame, Series, Suspect};

const FRAMES: usize = 12;
const POINTS: usize = 40_000;
const SERIES: usize = 4;
const SUSPECTS: usize = 20;
/// The last steps that a series shows.
const STEPS: usize = 240;

/// Gathers a preview from filled steps, which come in order of time.
pub(super) struct Gatherer<'a> {
    keys: &'a FieldKeys,
    /// The places of the frames.
    shown: Vec<usize>,
    /// Every so many steps is a frame.
    stride: usize,
    /// The steps that were seen, and the number of them in all.
    steps: [usize; 2],
    first: Option<i64>,
    preview: Preview,
}

impl<'a> Gatherer<'a> {
    pub fn new(
        keys: &'a FieldKeys,
        places: &Points,
        wanted: impl Iterator<Item = usize>,
        steps: usize,
    ) -> Self {
        let wanted: Vec<usize> = wanted.collect();
        // A stride could alias with the width of a grid, and the golden ratio cannot.
        let share = POINTS as f64 / wanted.len() as f64;
        let shown: Vec<usize> =
            wanted.into_iter().filter(|&place| (place as f64 * 0.618_033_988_75).fract() < share).collect();
        let series = |number: usize| Series {
            point: (2 * number + 1) * shown.len() / (2 * SERIES),
            span: Default::default(),
            steps: Vec::new(),
        };
        let series = (0..SERIES.min(shown.len())).map(series).collect();
        let preview = Preview { points: places.select(shown.iter().copied()), series, ..Default::default() };
        Self { keys, shown, stride: steps.div_ceil(FRAMES).max(1), steps: [0, steps], first: None, preview }
    }

    /// Takes a step. `row` gives the index of a place among the values and columns, if it has one.
    pub fn push(
        &mut self,
        key: i64,
        values: &[f64],
        columns: &[Vec<f64>],
        row: impl Fn(usize) -> Option<usize>,
    ) {
        let at = |column: &[f64], place: usize| row(place).map_or(f32::NAN, |row| column[row] as f32);
        if self.steps[0] % self.stride == self.stride / 2 {
            let [samples, predictions, sd] = [values, &columns[0], &columns[1]]
                .map(|column| self.shown.iter().map(|&place| at(column, place)).collect::<Vec<f32>>());
            let filled = samples
                .iter()
                .zip(predictions)
                .map(|(&sample, prediction)| if sample.is_nan() { prediction } else { sample })
                .collect();
            self.preview
                .frames
                .push(PreviewFrame { label: self.keys.label(key), maps: [samples, filled, sd] });
        }
        self.steps[0] += 1;
        if self.steps[0] + STEPS > self.steps[1] {
            let first = *self.first.get_or_insert(key);
            for series in &mut self.preview.series {
                let [sample, prediction, lower, upper] = [values, &columns[0], &columns[3], &columns[4]]
                    .map(|column| at(column, self.shown[series.point]));
                series.steps.push([(key - first) as f32, sample, prediction, lower, upper]);
                series.span = [first, key].map(|key| self.keys.label(key));
            }
        }
    }

    /// Takes a suspect, with its prediction and its residual.
    pub fn suspect(&mut self, sample: &crate::suspects::Sample, prediction: f64, residual: f64) {
        let Preview { suspect_count, suspects, .. } = &mut self.preview;
        *suspect_count += 1;
        let rank = suspects.partition_point(|other| other.numbers[4].abs() >= residual.abs());
        if let Some(place) = sphericov::Point::from_vector(&sample.place).ok().filter(|_| rank < SUSPECTS) {
            let numbers = [place.lat(), place.lon(), sample.value, prediction, residual];
            suspects.insert(rank, Suspect { label: self.keys.label(sample.key), numbers });
            suspects.truncate(SUSPECTS);
        }
    }

    pub fn finish(self) -> Preview {
        self.preview
    }
}
