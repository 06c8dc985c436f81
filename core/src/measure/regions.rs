//! Where each snippet stands on the plot of persistence against frequency.
//!
//! For any exponents, P has a ceiling: a snippet that fills the interval evenly has
//! ln P = beta ln F + a constant. That line is found from the points, and a snippet's *shortfall* is
//! how far its ln P is below it. Its score compares its shortfall with those of its *peers*, the
//! snippets of like frequency, on a log scale: at a twentieth of their median it is about +4.

/// Rarer snippets are not classified, since it takes three occurrences to have two gaps to compare.
pub const MIN_FREQUENCY: f64 = 3.0;
/// A score this far from 0 makes a snippet subtle or bursty. It is the customary three standard deviations.
const THRESHOLD: f64 = 3.0;
/// With fewer snippets to classify than this, all score 0. It is a round value, below which quartiles say little.
const MIN_JUDGED: usize = 5;
/// A snippet's peers are within this factor of its frequency. It is a round value, meant to keep peers alike.
const PEER_FACTOR: f64 = 1.25;
/// With fewer peers than this, the nearest in frequency are added. It is a round value, meant to steady the quartiles.
const MIN_PEERS: usize = 100;
/// Snippets within this factor in frequency share their peers. It is a round value, meant to save finding
/// quartiles for each.
const STEP_FACTOR: f64 = 1.02;
/// This share of the peers' median is added to each shortfall, so that tiny ones score alike. It is a round value.
const FLOOR: f64 = 0.05;
/// The limits of the peers' spread. They are round values: the lower keeps alike peers from making outliers of
/// small differences, and the upper keeps varied peers from hiding every outlier.
const SPREAD: (f64, f64) = (0.5, 0.8);
/// Persistent snippets reach this quantile in both frequency and P. It is a round value: the top tenth.
const HIGH: f64 = 0.9;
/// Persistent snippets also have this share of the highest P. It is a round value, meant for streams in which
/// even the top tenth is short-lived.
const SHARE_OF_HIGHEST: f64 = 0.2;

/// The part of the plot of persistence against frequency in which a snippet lies.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Region {
    Ordinary,
    Persistent,
    Bursty,
    Subtle,
}

impl Region {
    /// Every region, in the order of declaration.
    pub const ALL: [Self; 4] = [Self::Ordinary, Self::Persistent, Self::Bursty, Self::Subtle];

    /// The name that users see.
    pub fn name(self) -> &'static str {
        match self {
            Self::Ordinary => "ordinary",
            Self::Persistent => "persistent",
            Self::Bursty => "bursty",
            Self::Subtle => "subtle",
        }
    }
}

#[derive(Debug, Clone, Copy)]
struct JudgedPoint {
    row: usize,
    frequency: f64,
    ln_f: f64,
    ln_p: f64,
}

/// The score and region of each pair of a frequency and a P.
pub fn classify(snippets: impl ExactSizeIterator<Item = (f64, f64)>) -> Vec<(f64, Region)> {
    let mut verdicts = vec![(0.0, Region::Ordinary); snippets.len()];
    let point = |(row, (frequency, p)): (usize, (f64, f64))| {
        // Extreme exponents round P to zero or infinity.
        let ln_p = p.clamp(f64::MIN_POSITIVE, f64::MAX).ln();
        JudgedPoint { row, frequency, ln_f: (frequency + 1.0).log10().ln(), ln_p }
    };
    let judged = snippets.enumerate().filter(|(_, (frequency, _))| *frequency >= MIN_FREQUENCY);
    let mut points: Vec<JudgedPoint> = judged.map(point).collect();
    if points.is_empty() {
        return verdicts;
    }
    points.sort_unstable_by(|a, b| a.frequency.total_cmp(&b.frequency).then(a.ln_p.total_cmp(&b.ln_p)));
    let high_frequency = points[rank(points.len(), HIGH)].frequency;
    let mut ln_ps: Vec<f64> = points.iter().map(|point| point.ln_p).collect();
    let high_p = quantile(&mut ln_ps, HIGH).max(quantile(&mut ln_ps, 1.0) + SHARE_OF_HIGHEST.ln());
    // Where nearly all are alike, none is high.
    let stands_out = |point: &JudgedPoint| point.frequency > points[0].frequency || points.len() < MIN_JUDGED;
    for (point, score) in points.iter().zip(scores(&points)) {
        let region = match score {
            THRESHOLD.. => Region::Subtle,
            _ if score <= -THRESHOLD => Region::Bursty,
            _ if point.frequency >= high_frequency && point.ln_p >= high_p && stands_out(point) => Region::Persistent,
            _ => Region::Ordinary,
        };
        verdicts[point.row] = (score, region);
    }
    verdicts
}

fn scores(points: &[JudgedPoint]) -> Vec<f64> {
    if points.len() < MIN_JUDGED {
        return vec![0.0; points.len()];
    }
    let slope = ceiling_slope(points);
    let height = |point: &JudgedPoint| point.ln_p - slope * point.ln_f;
    let ceiling = points.iter().map(height).fold(f64::MIN, f64::max);
    let shortfalls: Vec<f64> = points.iter().map(|point| ceiling - height(point)).collect();
    let below = |frequency: f64| points.partition_point(|point| point.frequency < frequency);
    let through = |frequency: f64| points.partition_point(|point| point.frequency <= frequency);

    let mut scores = Vec::with_capacity(points.len());
    while let Some(first) = points.get(scores.len()) {
        let (start, end) = (below(first.frequency / PEER_FACTOR), through(first.frequency * PEER_FACTOR));
        let wanted = MIN_PEERS.min(points.len()).max(end - start);
        let start = start.saturating_sub((wanted - (end - start)) / 2).min(points.len() - wanted);
        // Snippets of one frequency are peers all together or not at all.
        let peers = below(points[start].frequency)..through(points[start + wanted - 1].frequency);
        let mut peers = shortfalls[peers].to_vec();
        let [low, median, high] = [0.25, 0.5, 0.75].map(|share| quantile(&mut peers, share));
        // The constant keeps rounding from being judged where most peers are on the ceiling.
        let on_scale = |shortfall: f64| (shortfall + FLOOR * median + 1e-3).ln();
        // For a normal distribution this is the standard deviation.
        let spread = ((on_scale(high) - on_scale(low)) / 1.349).clamp(SPREAD.0, SPREAD.1);
        for at in scores.len()..through(first.frequency * STEP_FACTOR) {
            let score = (on_scale(median) - on_scale(shortfalls[at])) / spread;
            // Three occurrences close together are chance, and a thousand are a burst.
            scores.push(if score < 0.0 { score * points[at].ln_f.exp() } else { score });
        }
    }
    scores
}

/// The slope of the points' upper hull in the middle of their frequencies.
fn ceiling_slope(points: &[JudgedPoint]) -> f64 {
    let slope = |a: &JudgedPoint, b: &JudgedPoint| (b.ln_p - a.ln_p) / (b.ln_f - a.ln_f);
    let mut hull: Vec<&JudgedPoint> = Vec::new();
    for top in points.chunk_by(|a, b| a.ln_f == b.ln_f).filter_map(<[JudgedPoint]>::last) {
        while let [.., a, b] = hull[..]
            && slope(a, b) <= slope(b, top)
        {
            hull.pop();
        }
        hull.push(top);
    }
    let middle = f64::midpoint(points[0].ln_f, points[rank(points.len(), 0.99)].ln_f);
    hull.windows(2).find(|edge| edge[1].ln_f >= middle).map_or(0.0, |edge| slope(edge[0], edge[1]).max(0.0))
}

fn rank(count: usize, share: f64) -> usize {
    ((count - 1) as f64 * share).round() as usize
}

fn quantile(values: &mut [f64], share: f64) -> f64 {
    *values.select_nth_unstable_by(rank(values.len(), share), f64::total_cmp).1
}
