//! The daemon's time: the system's, watched for jumps, or one that the demo moves by hand.

use std::time::{Duration, Instant};

use chrono::{DateTime, TimeDelta, Utc};
use tokio::sync::watch;

use crate::model::time::Time;

/// The start of 2026. A clock before this has not been set.
const EARLIEST_PLAUSIBLE: i64 = 1_767_225_600;
const SMALLEST_JUMP: TimeDelta = TimeDelta::seconds(2);
/// A sleep is cut into pieces, so that a jump of the clock is noticed within this time.
const LONGEST_SLEEP: Duration = Duration::from_secs(10);

#[derive(Clone, Debug)]
pub enum Clock {
    /// While the system's clock is unset, time runs on from the given one.
    System(Option<(Time, Instant)>),
    Driven(watch::Receiver<Time>),
}

impl Clock {
    /// Goes on from `last_known` for as long as a Raspberry Pi believes that it is 1970.
    pub fn with_fallback(self, last_known: Option<Time>) -> Self {
        match self {
            Self::System(_) => Self::System(last_known.map(|time| (time, Instant::now()))),
            driven => driven,
        }
    }

    pub fn is_unset(&self) -> bool {
        matches!(self, Self::System(_)) && Utc::now().timestamp() < EARLIEST_PLAUSIBLE
    }

    pub fn now(&self) -> Time {
        let now = match self {
            Self::Driven(time) => *time.borrow(),
            Self::System(Some((time, since))) if self.is_unset() => *time + since.elapsed(),
            Self::System(_) => Utc::now(),
        };
        DateTime::from_timestamp_millis(now.timestamp_millis()).unwrap_or(now)
    }

    /// May return early.
    pub async fn sleep_until(&mut self, time: Time) {
        let wait = (time - self.now()).to_std().unwrap_or_default();
        match self {
            Self::System(_) => tokio::time::sleep(wait.min(LONGEST_SLEEP)).await,
            Self::Driven(clock) => {
                if clock.wait_for(|now| *now >= time).await.is_err() {
                    std::future::pending().await
                }
            }
        }
    }
}

/// Compares the wall clock with the monotonic one.
#[derive(Debug, Default)]
pub struct JumpWatch(Option<(Time, Instant)>);

impl JumpWatch {
    /// By how much the wall clock was set since the last look.
    pub fn look(&mut self, wall: Time, steady: Instant) -> Option<TimeDelta> {
        let (last_wall, last_steady) = self.0.replace((wall, steady))?;
        Some(wall - (last_wall + (steady - last_steady))).filter(|jump| jump.abs() >= SMALLEST_JUMP)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::time::at;

    #[test]
    fn a_jump_either_way_is_told_from_the_passing_of_time() {
        let (mut watch, start) = (JumpWatch::default(), Instant::now());
        let mut look = |wall, seconds| watch.look(at(wall), start + Duration::from_secs(seconds));
        assert_eq!(look("2026-06-01T10:00:00Z", 0), None);
        assert_eq!(look("2026-06-01T10:10:00Z", 600), None);
        assert_eq!(look("2026-06-01T15:10:10Z", 610), Some(TimeDelta::hours(5)));
        assert_eq!(look("2026-06-01T14:10:20Z", 620), Some(TimeDelta::hours(-1)));
    }
}
