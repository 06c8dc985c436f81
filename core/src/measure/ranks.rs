//! Statistics of how two rankings agree. Each takes its pairs sorted, and gives `None` where it is undefined.

/// One row's two values: a score and its label, or x and y.
pub type Pair = (f64, f64);

fn same(a: f64, b: f64) -> bool {
    a.to_bits() == b.to_bits()
}

/// For each distinct score, lowest first: how many rows have it, and how many of those are positive.
fn ties(pairs: &[Pair]) -> impl DoubleEndedIterator<Item = (f64, f64)> {
    let positives = |tie: &[Pair]| tie.iter().filter(|(_, label)| *label != 0.0).count() as f64;
    pairs.chunk_by(|a, b| same(a.0, b.0)).map(move |tie| (tie.len() as f64, positives(tie)))
}

/// The area under the ROC curve of (score, label) pairs. Tied scores count as half a win.
pub fn roc_auc(pairs: &[Pair]) -> Option<f64> {
    let (mut wins, mut negatives, mut positives) = (0.0, 0.0, 0.0);
    for (rows, hits) in ties(pairs) {
        wins += hits * (negatives + (rows - hits) / 2.0);
        negatives += rows - hits;
        positives += hits;
    }
    (negatives * positives > 0.0).then(|| wins / (negatives * positives))
}

/// The F1 score when the `k` highest scores are flagged. A tie across the cut counts in proportion, so that the
/// order of rows does not matter.
pub fn f1_at(pairs: &[Pair], k: u64) -> Option<f64> {
    let flagged = k.min(pairs.len() as u64) as f64;
    let (mut room, mut found, mut positives) = (flagged, 0.0, 0.0);
    for (rows, hits) in ties(pairs).rev() {
        found += hits * (room / rows).min(1.0);
        room = (room - rows).max(0.0);
        positives += hits;
    }
    (flagged > 0.0).then(|| 2.0 * found / (flagged + positives))
}

/// Kendall's tau-b, by Knight's method: with the pairs sorted, the discordant ones are the inversions of y.
pub fn kendall_tau(pairs: &[Pair]) -> Option<f64> {
    let among = |count: usize| count as i128 * (count as i128 - 1) / 2;
    let tied_x: i128 = pairs.chunk_by(|a, b| same(a.0, b.0)).map(|tie| among(tie.len())).sum();
    let tied_both: i128 = pairs.chunk_by(|a, b| same(a.0, b.0) && same(a.1, b.1)).map(|tie| among(tie.len())).sum();
    let mut ys: Vec<f64> = pairs.iter().map(|pair| pair.1).collect();
    let discordant = sort_counting_inversions(&mut ys, &mut Vec::new());
    let tied_y: i128 = ys.chunk_by(|a, b| same(*a, *b)).map(|tie| among(tie.len())).sum();
    let all = among(pairs.len());
    let scale = ((all - tied_x) as f64 * (all - tied_y) as f64).sqrt();
    (scale > 0.0).then(|| (all - tied_x - tied_y + tied_both - 2 * discordant) as f64 / scale)
}

fn sort_counting_inversions(values: &mut [f64], left: &mut Vec<f64>) -> i128 {
    if values.len() < 2 {
        return 0;
    }
    let middle = values.len() / 2;
    let mut inversions = sort_counting_inversions(&mut values[..middle], left);
    inversions += sort_counting_inversions(&mut values[middle..], left);
    left.clear();
    left.extend_from_slice(&values[..middle]);
    let mut right = middle;
    for (taken, &value) in left.iter().enumerate() {
        while right < values.len() && values[right].total_cmp(&value).is_lt() {
            values[taken + right - middle] = values[right];
            right += 1;
        }
        values[taken + right - middle] = value;
        inversions += (right - middle) as i128;
    }
    inversions
}
