//! A meter's lifetime counter: tells energy from glitches, resets and replaced meters.

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use crate::model::time::{Span, Time};
use crate::model::units::{Kw, Kwh};

/// A fall up to this is rounding.
const JITTER: Kwh = Kwh(0.05);
/// The step of the coarsest counters.
const ONE_STEP: Kwh = Kwh(1.001);
/// A rise up to this beyond what is possible is believed at once: clocks are wrong, and messages come late.
const SLACK: Kwh = Kwh(50.0);
/// A jump that would still be impossible after this long is another meter's total.
const LONGEST_HOLD: TimeDelta = TimeDelta::hours(24);
/// For this long after a break, a counter may turn out never to have left its old track.
const TIME_TO_RETURN: TimeDelta = TimeDelta::hours(1);

/// What a reading means for the rows.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Booking {
    /// This energy flowed in this span.
    Measured(Span, Kwh),
    /// The energy or its time is uncertain.
    Doubtful(Span, Kwh),
    /// This much of what was booked last never flowed.
    TakeBack(Kwh),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Sample {
    at: Time,
    value: Kwh,
}

impl Sample {
    /// Whether the counter can have gone from here to `next`.
    fn leads_to(self, next: Sample, most: Kw, slack: Kwh) -> bool {
        let rise = next.value - self.value;
        rise >= Kwh::ZERO && rise <= most * (next.at - self.at).max(TimeDelta::zero()) + slack
    }
}

/// Where the counter stood before a break, and what has been booked since.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Former {
    sample: Sample,
    left_at: Time,
    booked: Kwh,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Counter {
    last: Sample,
    /// When the value last changed. A counter that leaps may have been frozen since then.
    moved_at: Time,
    /// The rows have all energy up to here.
    booked_until: Time,
    /// A reading that does not follow from the last, and waits for another to confirm it.
    suspect: Option<Sample>,
    former: Option<Former>,
    /// A confirmed rise, and the time from which it has to become possible.
    held: Option<Sample>,
}

impl Counter {
    pub fn new(at: Time, value: Kwh) -> Self {
        Self { last: Sample { at, value }, moved_at: at, booked_until: at, suspect: None, former: None, held: None }
    }

    pub fn booked_until(&self) -> Time {
        self.booked_until
    }

    /// Power readings show that nothing flowed in `span`. Returns the part that is thereby newly accounted for.
    pub fn rest(&mut self, span: Span) -> Option<Span> {
        let rested = span.contains(self.booked_until).then(|| Span::new(self.booked_until, span.end))?;
        self.booked_until = span.end;
        Some(rested)
    }

    /// The clock was put back to `now`.
    pub fn rewind(&mut self, now: Time) {
        let samples = self.suspect.iter_mut().chain(&mut self.held).chain([&mut self.last]);
        for time in samples.map(|sample| &mut sample.at).chain([&mut self.booked_until, &mut self.moved_at]) {
            *time = now.min(*time);
        }
        self.former = None;
    }

    /// `most` is the highest power that the meter can see.
    pub fn read(&mut self, at: Time, value: Kwh, most: Kw) -> [Option<Booking>; 2] {
        self.former.take_if(|former| at - former.left_at > TIME_TO_RETURN);
        let booking = self.judge(Sample { at, value }, most);
        let possible = self.held.take_if(|held| self.suspect.is_none() && held.value <= most * (at - held.at) + SLACK);
        if let (Some(former), Some(held)) = (&mut self.former, possible) {
            former.booked += held.value;
        }
        [booking, possible.map(|held| Booking::Doubtful(Span::new(held.at, at), held.value))]
    }

    fn judge(&mut self, mut new: Sample, most: Kw) -> Option<Booking> {
        if new.value < self.last.value && self.last.value - new.value <= JITTER {
            new.value = self.last.value;
        }
        let rise = new.value - self.last.value;
        if self.last.leads_to(new, most, ONE_STEP) {
            let fits_since_rest = rise <= most * (new.at - self.booked_until) + ONE_STEP;
            let kind = if fits_since_rest { Booking::Measured } else { Booking::Doubtful };
            return Some(kind(self.accept(new, rise), rise));
        }
        // A counter stuck below its last value confirms nothing: some inverters say zero all night.
        let confirmed = self
            .suspect
            .filter(|suspect| suspect.leads_to(new, most, SLACK) && (rise > Kwh::ZERO || new.value > suspect.value));
        // One reading a little lower may be an old message that came again.
        let may_return = rise > Kwh::ZERO || -rise > SLACK || confirmed.is_some();
        if let Some(former) = self.former.filter(|former| may_return && former.sample.leads_to(new, most, SLACK)) {
            return Some(self.return_to(former, new));
        }
        if self.last.leads_to(new, most, SLACK) {
            self.former = self.former.or(self.as_former(new.at));
            let span = Span::new(self.moved_at, new.at);
            self.accept(new, rise);
            return Some(Booking::Doubtful(span, rise));
        }
        let Some(first) = confirmed else {
            self.suspect = self.suspect.filter(|suspect| suspect.value == new.value).or(Some(new));
            return None;
        };
        Some(self.start_anew(first, new, most))
    }

    fn accept(&mut self, new: Sample, booked: Kwh) -> Span {
        if let Some(former) = &mut self.former {
            former.booked += booked;
        }
        if new.value != self.last.value {
            self.moved_at = new.at;
        }
        self.last = new;
        self.suspect = None;
        Span::new(std::mem::replace(&mut self.booked_until, new.at), new.at)
    }

    /// A counter at zero has no track to return to: zero is what a false reading and a reset both say.
    fn as_former(&self, left_at: Time) -> Option<Former> {
        (self.last.value > Kwh::ZERO).then_some(Former { sample: self.last, left_at, booked: Kwh::ZERO })
    }

    /// The readings since the break were false, and the old track was right.
    fn return_to(&mut self, former: Former, new: Sample) -> Booking {
        let owed = new.value - former.sample.value - former.booked;
        self.held = None;
        let span = self.accept(new, owed);
        if owed >= Kwh::ZERO { Booking::Doubtful(span, owed) } else { Booking::TakeBack(-owed) }
    }

    /// Two readings agree that the counter was reset or replaced, or has jumped.
    fn start_anew(&mut self, first: Sample, new: Sample, most: Kw) -> Booking {
        let jump = first.value - self.last.value;
        let possible = most * (first.at - self.last.at);
        self.former = self.as_former(new.at);
        if self.former.is_some() && jump > Kwh::ZERO && jump <= possible + most * LONGEST_HOLD {
            let earlier = self.held.unwrap_or(Sample { at: self.moved_at, value: Kwh::ZERO });
            self.held = Some(Sample { value: earlier.value + jump, ..earlier });
        }
        let counts_from_zero = first.value <= possible.min(SLACK) && first.value < self.last.value / 2.0;
        let energy = if counts_from_zero { new.value } else { new.value - first.value };
        Booking::Doubtful(self.accept(new, energy), energy)
    }
}
