//! Between the home and the planner. The planner thinks in whole slots, while a home's jobs start now,
//! last 100 minutes and end at 06:30. A brief becomes a problem, and the answer becomes runs to the second.

mod brief;
mod costing;
mod pieces;
mod problem;
mod schedule;

pub use brief::{Demand, Fixture, Manner, PlanInput};
pub use schedule::{JobPlan, Run, Schedule, SlotPlan};
