//! A load that is known but never switched, like a sauna on its own timer.

use chrono::TimeDelta;

use super::Kind;
use crate::control::appliance::Base;
use crate::control::job::Job;
use crate::control::moment::Moment;
use crate::control::planning::{Fixture, Shape};
use crate::control::request::LoadRequest;
use crate::control::view::{KindName, LoadView};
use crate::control::wish::{Authority, Order, Wish};
use crate::model::time::{Span, Time};
use crate::model::units::{Kw, Kwh};

#[derive(Debug)]
pub struct Fixed {
    run: TimeDelta,
    /// The run that is in progress, or else the next.
    present: Option<Span>,
}

impl Fixed {
    pub fn new(run: TimeDelta) -> Self {
        Self { run, present: None }
    }

    fn runs_from(&self, base: &Base, now: Time) -> impl Iterator<Item = Span> {
        base.windows(now, now).map(|window| Span::starting(window.start, self.run)).filter(move |run| run.end > now)
    }
}

impl Kind for Fixed {
    fn take(&mut self, _: &mut Base, _: &LoadRequest, _: Time) -> Result<bool, String> {
        Err("is a fixed load, which is never switched".to_owned())
    }

    fn need(&self, _: &Base, _: &Job, _: Time) -> Kwh {
        Kwh::ZERO
    }

    fn wish(&self, _: &Base, _: Wish, _: &Moment) -> Wish {
        Wish::new(Order::Release, Authority::Safety, "Runs by itself; wattwhen only plans around it.")
    }

    fn show(&self, _: &Base, view: &mut LoadView) {
        view.kind = KindName::Fixed;
    }

    fn update(&mut self, base: &mut Base, moment: &Moment) {
        if self.present.is_none_or(|run| moment.reached(run.end)) {
            let next = self.runs_from(base, moment.now).next();
            self.present = next;
        }
        self.present.iter().for_each(|run| moment.wake_at(run.start));
    }

    fn shift(&mut self, _: TimeDelta) {
        self.present = None;
    }

    fn routine(&self, _: &Base, _: Time) -> Vec<Span> {
        Vec::new()
    }

    fn fixtures(&self, base: &Base, _: Time, horizon: Span) -> Vec<Fixture> {
        let runs = self.runs_from(base, horizon.start).take_while(|run| run.start < horizon.end);
        let shape = Shape::steady(self.run, base.load.power);
        runs.filter_map(|run| base.fixture(run.start, shape.clone(), "Runs at its usual time.", horizon.start))
            .collect()
    }

    fn is_switched(&self) -> bool {
        false
    }

    fn expected_draw(&self, base: &Base, now: Time) -> Kw {
        if self.present.is_some_and(|run| run.contains(now)) { base.load.power } else { Kw::ZERO }
    }
}
