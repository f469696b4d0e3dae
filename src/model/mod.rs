//! Units, time, series, tariffs and loads: the words that every other module uses.

pub mod calendar;
pub mod car;
pub mod critical_peak;
pub mod currency;
pub mod device;
mod estimate;
pub mod load;
pub mod mains;
pub mod secret;
pub mod series;
pub mod solar;
pub mod tariff;
pub mod time;
pub mod timetable;
pub mod units;
pub mod words;
