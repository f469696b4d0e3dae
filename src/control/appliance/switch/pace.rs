//! When a slow device may be given its next command, and how long its readings lag behind the last.

use chrono::TimeDelta;

use super::{Sent, Switch};
use crate::control::moment::Moment;
use crate::model::time::Time;

impl Switch {
    /// Until then it can be told nothing new but to stop.
    pub fn busy_until(&self) -> Option<Time> {
        let (pace, written) = (self.abilities.pace, self.record.written_at?);
        Some((written + pace.between_writes).max(self.sent.map_or(written, |sent| sent.first + pace.lag())))
    }

    pub fn is_busy(&self, moment: &Moment) -> bool {
        self.busy_until().is_some_and(|until| !moment.reached(until))
    }

    /// Until then a slow device that has stopped, or is about to, cannot be started.
    pub fn rests_until(&self) -> Option<Time> {
        self.busy_until().filter(|_| !self.course().0 && self.wanted() != Some(true))
    }

    /// A slow device's readings may still be from before its last new command.
    pub fn may_lag(&self, now: Time) -> bool {
        self.sent.is_some_and(|sent| now < sent.first + self.abilities.pace.lag())
    }

    /// Lets the next command go at once.
    pub fn waive_pause(&mut self) {
        self.record.written_at = None;
    }

    pub fn note_write(&mut self, now: Time) {
        self.record.written_at = self.abilities.pace.is_slow().then_some(now);
    }

    /// A release that follows no other command may be a repeat.
    pub fn may_release(&self, moment: &Moment) -> bool {
        self.sent.is_some() || self.has_paused(self.abilities.pace.between_stops(), moment)
    }

    /// A slow device is stopped before it has shown its start. It may do both between two of its reports.
    pub(super) fn note_unseen_run(&mut self, now: Time) {
        let over_at = now + self.slowest_answer();
        if self.wears(now) && !self.has_fault() {
            [now, over_at].into_iter().for_each(|time| self.record.wear.note_change(time));
            (self.record.switched_at, self.counted_until) = (Some(over_at), Some(over_at));
        }
    }

    /// A repeat would hold up a slow device's next command, so one that shows its setting gets none.
    pub(super) fn is_spared_repeats(&self) -> bool {
        self.abilities.pace.is_slow() && self.abilities.reports_switch
    }

    /// A stop that is not confirmed is tried again as soon as it has had its time: once, or throughout an alarm.
    pub(super) fn may_repeat(&self, sent: Sent, is_alarm: bool, moment: &Moment) -> bool {
        let is_pressing = !sent.setting.on && sent.retries.is_some_and(|retries| retries == 0 || is_alarm);
        let pace = self.abilities.pace;
        self.has_paused(if is_pressing { pace.between_stops() } else { pace.between_writes }, moment)
    }

    fn has_paused(&self, pause: TimeDelta, moment: &Moment) -> bool {
        self.record.written_at.is_none_or(|written| moment.reached(written + pause))
    }
}
