//! Moving the elements of one array into another, whose dimensions may be cut, spread or in another order.

use std::ops::Range;

/// The strides of a row-major array with these ranges.
pub(crate) fn strides(ranges: &[Range<usize>]) -> Vec<usize> {
    (1..=ranges.len()).map(|later| count(&ranges[later..])).collect()
}

pub(crate) fn count(ranges: &[Range<usize>]) -> usize {
    ranges.iter().map(Range::len).product()
}

/// Visits the two positions of every element. Each axis lists what its indices add to them.
pub(crate) fn for_pairs(
    axes: &[Vec<[usize; 2]>],
    [from, to]: [usize; 2],
    visit: &mut impl FnMut(usize, usize),
) {
    match axes {
        [] => visit(from, to),
        [last] => last.iter().for_each(|own| visit(from + own[0], to + own[1])),
        [first, rest @ ..] => {
            first.iter().for_each(|own| for_pairs(rest, [from + own[0], to + own[1]], visit))
        }
    }
}

/// Windows of at most so many elements that make up some ranges, in row-major order.
pub(crate) fn slabs(ranges: &[Range<usize>], most: usize) -> Vec<Vec<Range<usize>>> {
    let Some((first, rest)) = ranges.split_first() else { return vec![Vec::new()] };
    let (inner, height) = (slabs(rest, most), (most / count(rest).max(1)).max(1));
    let of_rows = |start: usize| {
        let rows = start..first.end.min(start + height);
        inner.iter().map(move |own| [std::slice::from_ref(&rows), own].concat())
    };
    first.clone().step_by(height).flat_map(of_rows).collect()
}

#[test]
fn slabs_cover_an_array_in_order() {
    let ranges = [0..3, 2..7, 0..4];
    for most in [1, 3, 9, 20, 45, 100] {
        let mut found = Vec::new();
        for slab in slabs(&ranges, most) {
            assert!(count(&slab) <= most);
            let axes: Vec<Vec<_>> = slab
                .iter()
                .zip([100, 10, 1])
                .map(|(own, by)| own.clone().map(|i| [i * by, 0]).collect())
                .collect();
            for_pairs(&axes, [0; 2], &mut |position, _| found.push(position));
        }
        assert!(found.len() == 60 && found.is_sorted_by(|a, b| a < b));
    }
}
