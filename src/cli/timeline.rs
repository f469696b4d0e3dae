//! A plan as text: one line an hour, with the price, the sun and each load.

use chrono::{TimeDelta, Timelike};
use chrono_tz::Tz;

use crate::control::view::{LoadPlan, PlanView, SlotView};
use crate::model::time::Span;
use crate::model::words;

const BAR_WIDTH: usize = 8;
const LONGEST_HEADING: usize = 12;

pub fn render(plan: &PlanView, zone: Tz) -> String {
    let mut lines = table(plan, zone);
    lines.push(String::new());
    for load in plan.loads.values() {
        lines.push(format!("{}{}", load.name, if load.runs.is_empty() { ": nothing is planned" } else { "" }));
        for run in &load.runs {
            let [start, end] = [run.start, run.end].map(|time| time.with_timezone(&zone));
            lines.push(format!(
                "  {}-{} {:>5.1} kW  {}",
                start.format("%a %H:%M"),
                end.format("%H:%M"),
                run.power_kw.0,
                run.reason
            ));
        }
        lines.extend(load.shortfalls.iter().map(|shortfall| format!("  ! {shortfall}")));
    }
    let until = plan.slots.last().map(|slot| words::clock(zone, slot.end, plan.created)).unwrap_or_default();
    let (bill, unscheduled, currency) = (plan.bill.0, plan.unscheduled_bill.0, &plan.currency);
    lines.push(format!("\nBill until {until}: {bill:.2} {currency}. Unscheduled: {unscheduled:.2} {currency}."));
    lines.join("\n")
}

fn table(plan: &PlanView, zone: Tz) -> Vec<String> {
    let hours: Vec<&[SlotView]> = plan.slots.chunk_by(|_, next| next.start.minute() != 0).collect();
    let mean = |hour: &[SlotView], value: fn(&SlotView) -> f64| hour.iter().map(value).sum::<f64>() / hour.len() as f64;
    let price: fn(&SlotView) -> f64 = |slot| slot.import_price.0;
    let dearest = hours.iter().map(|hour| mean(hour, price)).fold(f64::EPSILON, f64::max);
    let has_battery = plan.slots.iter().any(|slot| slot.battery_kw.is_some());
    let headings: Vec<String> = plan.loads.values().map(|load| format!("{:4.LONGEST_HEADING$}", load.name)).collect();
    let battery_heading = if has_battery { " battery" } else { "" };
    let unit = format!("{}/kWh", plan.currency);
    let mut lines =
        vec![format!("{:9} {unit:>8}  {:BAR_WIDTH$} sun kW  grid kW{battery_heading}  {}", "", "", headings.join(" "))];
    for hour in hours {
        let mark = |estimated: fn(&SlotView) -> bool| if hour.iter().any(estimated) { '~' } else { ' ' };
        let bar = "▇".repeat((mean(hour, price) / dearest * BAR_WIDTH as f64).round().max(0.0) as usize);
        let battery = if has_battery {
            format!("{:8.1}", mean(hour, |slot| slot.battery_kw.unwrap_or_default().0))
        } else {
            String::new()
        };
        let span = Span::new(hour[0].start, hour[hour.len() - 1].end);
        let loads = plan
            .loads
            .values()
            .zip(&headings)
            .map(|(load, heading)| format!("{:1$}", quarters(load, span), heading.chars().count()));
        let line = format!(
            "{} {:8.3}{} {bar:BAR_WIDTH$} {:6.1}{} {:7.1}{battery}  {}",
            span.start.with_timezone(&zone).format("%a %H:%M"),
            mean(hour, price),
            mark(|slot| slot.price_estimated),
            mean(hour, |slot| slot.pv_kw.0),
            mark(|slot| slot.pv_estimated && slot.pv_kw.0 > 0.0),
            mean(hour, |slot| slot.grid_kw.0),
            loads.collect::<Vec<_>>().join(" "),
        );
        lines.push(line.trim_end().to_owned());
    }
    lines.push("█ runs in that quarter-hour; ~ is an estimate".to_owned());
    lines
}

fn quarters(load: &LoadPlan, hour: Span) -> String {
    let quarter = TimeDelta::minutes(15);
    let spans =
        (0..4).map(|index| Span::starting(hour.start + quarter * index, quarter)).filter(|span| span.start < hour.end);
    spans
        .map(|span| if load.runs.iter().any(|run| run.span().overlap(span) > TimeDelta::zero()) { '█' } else { '·' })
        .collect()
}
