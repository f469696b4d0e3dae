//! Small SVG charts that need no script and no style sheet. A `Chart` displays as its `<svg>` element.

mod axis;

use std::fmt::{self, Display, Formatter};

use axis::Axis;

const WIDTH: f64 = 760.0;
const HEIGHT: f64 = 340.0;
const LEFT: f64 = 64.0;
const RIGHT: f64 = 610.0;
const TOP: f64 = 40.0;
const BOTTOM: f64 = 292.0;
/// Told apart with the common kinds of colour blindness too.
const COLOURS: [&str; 8] = ["#999999", "#0072b2", "#222222", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9"];

#[derive(Clone, Debug, Default)]
pub struct Chart {
    pub title: String,
    pub x_label: String,
    pub y_label: String,
    /// Names for x = 0, 1, 2…, in place of numbers.
    pub x_names: Vec<String>,
    /// The first is grey, which suits a baseline.
    pub series: Vec<Series>,
}

#[derive(Clone, Debug)]
pub struct Series {
    pub name: String,
    pub mark: Mark,
    /// Points that are not finite are left out.
    pub points: Vec<(f64, f64)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mark {
    Line,
    /// Each value holds until the next point.
    Step,
    /// Centred on x. The bars of several series stand side by side.
    Bar,
    Scatter,
}

/// Text made safe for an element or a quoted attribute, in XML and HTML.
pub fn escape(text: &str) -> String {
    let escaped = text.chars().map(|c| match c {
        '&' | '<' | '>' | '"' | '\'' => format!("&#{};", u32::from(c)),
        _ if c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}') => " ".to_owned(),
        _ => c.to_string(),
    });
    escaped.collect()
}

impl Series {
    pub fn new(name: impl Into<String>, mark: Mark, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self { name: name.into(), mark, points: points.into_iter().collect() }
    }

    fn finite(&self) -> impl Iterator<Item = (f64, f64)> {
        self.points.iter().copied().filter(|(x, y)| x.is_finite() && y.is_finite())
    }
}

impl Display for Chart {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let (x, y) = self.axes();
        let title = escape(&self.title);
        write!(out, r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {HEIGHT}" role="img" "#)?;
        writeln!(out, r##"font-family="sans-serif" font-size="12" fill="#222"><title>{title}</title>"##)?;
        writeln!(out, r##"<rect width="{WIDTH}" height="{HEIGHT}" fill="#fff"/>"##)?;
        writeln!(out, r#"<text x="{LEFT}" y="24" font-size="15" font-weight="bold">{title}</text>"#)?;
        self.frame(out, &x, &y)?;
        for (index, (series, colour)) in self.series.iter().zip(COLOURS.iter().cycle()).enumerate() {
            self.marks(out, index, colour, &x, &y)?;
            let (left, top) = (RIGHT + 14.0, TOP + 18.0 * index as f64);
            writeln!(out, r#"<rect x="{left}" y="{top}" width="11" height="11" fill="{colour}"/>"#)?;
            label(out, (left + 16.0, top + 10.0), "start", &series.name)?;
        }
        write!(out, "</svg>")
    }
}

fn label(out: &mut Formatter<'_>, (x, y): (f64, f64), anchor: &str, text: &str) -> fmt::Result {
    writeln!(out, r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}">{}</text>"#, escape(text))
}

impl Chart {
    fn bars(&self) -> impl Iterator<Item = &Series> {
        self.series.iter().filter(|series| series.mark == Mark::Bar)
    }

    /// The least distance between neighbouring bars of one series.
    fn pitch(&self) -> f64 {
        let gaps = self.bars().flat_map(|series| series.points.windows(2).map(|pair| (pair[1].0 - pair[0].0).abs()));
        gaps.filter(|gap| gap.is_normal()).reduce(f64::min).unwrap_or(1.0)
    }

    fn axes(&self) -> (Axis, Axis) {
        let half = self.pitch() / 2.0;
        let corners = self.bars().flat_map(Series::finite).flat_map(|(x, _)| [(x - half, 0.0), (x + half, 0.0)]);
        let points: Vec<_> = self.series.iter().flat_map(Series::finite).chain(corners).collect();
        let x = Axis::covering(points.iter().map(|point| point.0), LEFT..RIGHT);
        (x, Axis::covering(points.iter().map(|point| point.1), BOTTOM..TOP))
    }

    fn frame(&self, out: &mut Formatter<'_>, x: &Axis, y: &Axis) -> fmt::Result {
        for (pixel, text) in y.ticks() {
            writeln!(out, r##"<path d="M{LEFT} {pixel:.1}H{RIGHT}" stroke="#e2e2e2"/>"##)?;
            label(out, (LEFT - 6.0, pixel + 4.0), "end", &text)?;
        }
        let names = self.x_names.iter().enumerate().step_by(self.x_names.len().div_ceil(8).max(1));
        let named: Vec<_> = names.map(|(index, name)| (x.pixel(index as f64), name.clone())).collect();
        for (pixel, text) in if named.is_empty() { x.ticks() } else { named } {
            writeln!(out, r##"<path d="M{pixel:.1} {BOTTOM}v4" stroke="#999"/>"##)?;
            label(out, (pixel, BOTTOM + 17.0), "middle", &text)?;
        }
        label(out, (LEFT.midpoint(RIGHT), HEIGHT - 10.0), "middle", &self.x_label)?;
        writeln!(out, r#"<g transform="rotate(-90)">"#)?;
        label(out, (-TOP.midpoint(BOTTOM), 16.0), "middle", &self.y_label)?;
        writeln!(out, "</g>")
    }

    fn marks(&self, out: &mut Formatter<'_>, index: usize, colour: &str, x: &Axis, y: &Axis) -> fmt::Result {
        let series = &self.series[index];
        let width = 0.8 * (x.pixel(self.pitch()) - x.pixel(0.0)) / self.bars().count().max(1) as f64;
        let before = self.series[..index].iter().filter(|other| other.mark == Mark::Bar).count();
        let offset = width * (before as f64 - self.bars().count() as f64 / 2.0);
        write!(out, r#"<path d=""#)?;
        for (count, (px, py)) in series.finite().map(|point| (x.pixel(point.0), y.pixel(point.1))).enumerate() {
            match series.mark {
                Mark::Bar => write!(out, "M{:.1} {:.1}V{py:.1}h{width:.2}V{1:.1}z", px + offset, y.pixel(0.0))?,
                Mark::Scatter => write!(out, "M{px:.1} {py:.1}h0")?,
                _ if count == 0 => write!(out, "M{px:.1} {py:.1}")?,
                Mark::Line => write!(out, "L{px:.1} {py:.1}")?,
                Mark::Step => write!(out, "H{px:.1}V{py:.1}")?,
            }
        }
        let stroke = if series.mark == Mark::Scatter { 9.0 } else { 1.8 };
        match series.mark {
            Mark::Bar => writeln!(out, r#"" fill="{colour}" fill-opacity=".7"/>"#),
            _ => writeln!(out, r#"" fill="none" stroke="{colour}" stroke-width="{stroke}" stroke-linecap="round"/>"#),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn drawn(mark: Mark, points: &[(f64, f64)]) -> String {
        Chart { series: vec![Series::new("a", mark, points.to_vec())], ..Chart::default() }.to_string()
    }

    #[test]
    fn all_text_stays_text() {
        let text = || "</svg><script>\"&'\u{1}".to_owned();
        let series = vec![Series::new(text(), Mark::Bar, [(0.0, 1.0)])];
        let svg = Chart { title: text(), x_label: text(), y_label: text(), x_names: vec![text()], series }.to_string();
        let document = roxmltree::Document::parse(&svg).unwrap();
        let texts = document.descendants().filter(|node| node.is_text() && node.text() == Some("</svg><script>\"&' "));
        assert_eq!(texts.count(), 6);
    }

    #[test]
    fn points_land_on_their_axes() {
        let corners = [(0.0, 0.0), (10.0, 100.0)];
        assert!(drawn(Mark::Line, &corners).contains("M64.0 292.0L610.0 40.0"));
        assert!(drawn(Mark::Step, &corners).contains("M64.0 292.0H610.0V40.0"));
    }

    #[test]
    fn empty_flat_and_broken_series_still_give_a_chart() {
        for points in [&[][..], &[(1.0, 5.0)], &[(0.0, 1e18), (1.0, 1e18)], &[(f64::NAN, 1.0), (2.0, f64::INFINITY)]] {
            for mark in [Mark::Line, Mark::Step, Mark::Bar, Mark::Scatter] {
                let svg = drawn(mark, points);
                assert!(
                    roxmltree::Document::parse(&svg).is_ok() && !svg.contains("NaN") && !svg.contains("inf"),
                    "{svg}"
                );
            }
        }
    }
}
