//! Numbers as spreadsheets write them.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DecimalMark {
    Point,
    Comma,
}

impl DecimalMark {
    /// The decimal mark, and the mark that then groups thousands.
    fn signs(self) -> (char, char) {
        match self {
            Self::Point => ('.', ','),
            Self::Comma => (',', '.'),
        }
    }
}

/// Whether the text says that there is no value.
pub fn is_blank(text: &str) -> bool {
    let words = ["", "-", "–", "—", "n/a", "#n/a", "na", "nan", "null", "none", "unknown", "unavailable"];
    words.iter().any(|word| text.trim().eq_ignore_ascii_case(word))
}

/// The error completes a sentence that starts with the text. `mark` settles numbers such as 1,234.
pub fn parse(text: &str, mark: Option<DecimalMark>) -> Result<f64, &'static str> {
    // Most cells are plain, and a long file has millions.
    if (mark == Some(DecimalMark::Point) || !text.contains('.'))
        && let Some(number) = text.parse().ok().filter(|number: &f64| number.is_finite())
    {
        return Ok(number);
    }
    match (both_ways(text), mark) {
        ([None, None], _) => Err("is not a number; write it like 0.25, with no unit"),
        ([Some(number), None] | [None, Some(number)], _) => Ok(number),
        ([Some(one), Some(other)], _) if one == other => Ok(one),
        ([Some(number), _], Some(DecimalMark::Point)) | ([_, Some(number)], Some(DecimalMark::Comma)) => Ok(number),
        _ => Err("could be a fraction or a number of thousands; write it with four decimals, or with no mark"),
    }
}

/// The decimal mark, if `text` can be read in only one way.
pub fn mark_shown_by(text: &str) -> Option<DecimalMark> {
    match text.contains(['.', ',']).then(|| both_ways(text))? {
        [Some(_), None] => Some(DecimalMark::Point),
        [None, Some(_)] => Some(DecimalMark::Comma),
        _ => None,
    }
}

fn both_ways(text: &str) -> [Option<f64>; 2] {
    let is_ornament = |c: char| c.is_whitespace() || "'’€$£¥".contains(c);
    let bare: String =
        text.chars().filter(|c| !is_ornament(*c)).map(|c| if "−–".contains(c) { '-' } else { c }).collect();
    // Accountants write a negative amount in brackets, or with the sign last.
    let negated = bare.strip_prefix('(').and_then(|rest| rest.strip_suffix(')')).or_else(|| bare.strip_suffix('-'));
    let (sign, digits) = negated.map_or((1.0, bare.as_str()), |digits| (-1.0, digits));
    [DecimalMark::Point, DecimalMark::Comma].map(|mark| with_mark(digits, mark).map(|number| number * sign))
}

fn with_mark(text: &str, mark: DecimalMark) -> Option<f64> {
    let (decimal, grouping) = mark.signs();
    let (whole, fraction) = text.split_once(decimal).unwrap_or((text, ""));
    let well_grouped = whole.split_once(grouping).is_none_or(|(first, rest)| {
        let first = first.trim_start_matches(['-', '+']);
        (1..=3).contains(&first.len()) && !first.starts_with('0') && rest.split(grouping).all(|group| group.len() == 3)
    });
    if !well_grouped || fraction.contains(grouping) {
        return None;
    }
    text.replace(grouping, "").replace(decimal, ".").parse().ok().filter(|number: &f64| number.is_finite())
}
