//! The abbreviations of time zones that programs print.

/// The offsets in seconds that an abbreviation can stand for. The list is empty for an unknown one.
pub fn offsets(abbreviation: &str) -> Vec<i32> {
    let minutes: &[i32] = match abbreviation {
        "Z" | "UT" | "UTC" | "GMT" | "WET" => &[0],
        "BST" | "CET" | "MET" | "WAT" | "WEST" => &[60],
        "CAT" | "CEST" | "EET" | "MEST" | "SAST" => &[120],
        "EAT" | "EEST" | "IDT" | "MSK" => &[180],
        "PKT" => &[300],
        "WIB" => &[420],
        "AWST" | "HKT" | "SGT" => &[480],
        "JST" | "KST" => &[540],
        "ACST" => &[570],
        "AEST" => &[600],
        "ACDT" => &[630],
        "AEDT" => &[660],
        "NZST" => &[720],
        "NZDT" => &[780],
        "NDT" => &[-150],
        "ADT" => &[-180],
        "NST" => &[-210],
        "EDT" => &[-240],
        "CDT" | "EST" => &[-300],
        "MDT" => &[-360],
        "MST" | "PDT" => &[-420],
        "AKDT" | "PST" => &[-480],
        "AKST" => &[-540],
        "HST" => &[-600],
        "AST" => &[-240, 180],
        "CST" => &[-360, 480, -300],
        "IST" => &[330, 60, 120],
        _ => &[],
    };
    minutes.iter().map(|minutes| 60 * minutes).collect()
}
