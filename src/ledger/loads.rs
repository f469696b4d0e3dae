//! The switched loads' energy: where it was used, and where it would have been without a plan.

use std::collections::VecDeque;

use super::book::{pieces, whole_watt_hours};
use super::row::{Row, worth};
use super::{HIGHEST_COUNTER, Ledger, Prices};
use crate::model::time::Span;
use crate::model::units::Kwh;

impl Ledger {
    /// Books what a switched load used in `actual`, and would have used in `unscheduled` if left to itself.
    /// A negative energy reverses such a booking, or a run of them, as far as the rows of both spans hold it.
    pub fn deliver(&mut self, actual: Span, unscheduled: Span, used: Kwh, prices: Prices) {
        if !(used != Kwh::ZERO && used.abs() < HIGHEST_COUNTER) {
            return;
        }
        let Some((actual, unscheduled)) = self.place(actual).zip(self.place(unscheduled)) else { return };
        let total = whole_watt_hours(&mut self.state.loads_remainder_wh, used.watt_hours());
        // A row from before an upgrade only lends its price, so that it keeps the saving that it had.
        let is_sealed = |row: &Row| row.own_logic.is_none() && row.span().end <= actual.start;
        let mut targets = self.shares(actual, total, |row| row.loads_wh);
        let mut origins =
            self.shares(unscheduled, total, |row| if is_sealed(row) { -total } else { row.unscheduled_wh });
        // The spans are paired in order of time, so one long booking equals many short ones.
        while let (Some((target, to_place)), Some((origin, to_move))) = (targets.front_mut(), origins.front_mut()) {
            let paired = (*to_place).min(*to_move);
            let watt_hours = paired * total.signum();
            let row = self.book.edit(*origin, prices);
            let cost = i64::try_from(worth(watt_hours, row.import_price.price)).unwrap_or(0);
            if !is_sealed(row) {
                row.unscheduled_wh += watt_hours;
                row.carried = row.carried.saturating_sub(cost);
            }
            let row = self.book.edit(*target, prices);
            row.loads_wh += watt_hours;
            row.carried = row.carried.saturating_add(cost);
            (*to_place, *to_move) = (*to_place - paired, *to_move - paired);
            for shares in [&mut targets, &mut origins] {
                shares.pop_front_if(|(_, left)| *left == 0);
            }
        }
    }

    /// Spreads the size of `total` evenly over the slots of `span`. A negative total takes no more from a row than
    /// it `holds`, and takes what is then missing from the others.
    fn shares(&self, span: Span, total: i64, holds: impl Fn(&Row) -> i64) -> VecDeque<(Span, i64)> {
        let up_to = |share: f64| (total.abs() as f64 * share).round() as i64;
        let limit = |slot| if total > 0 { total } else { self.book.over(slot).map(&holds).sum::<i64>().max(0) };
        let even = pieces(span).map(|piece| (piece.slot, (up_to(piece.to) - up_to(piece.from)).min(limit(piece.slot))));
        let mut shares: VecDeque<_> = even.collect();
        let mut missing = total.abs() - shares.iter().map(|(_, share)| share).sum::<i64>();
        for (slot, share) in &mut shares {
            let more = missing.min(limit(*slot) - *share);
            (*share, missing) = (*share + more, missing - more);
        }
        shares.retain(|(_, share)| *share > 0);
        shares
    }
}
