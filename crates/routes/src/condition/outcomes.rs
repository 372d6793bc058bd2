//! The ways in which the [doubts](super::lenient) of a condition can turn out.

use std::cell::Cell;

/// One way for a run's doubts to turn out: a bit for each, in the order in which it meets them.
#[derive(Clone, Copy)]
pub(super) struct Outcomes {
    bits: u64,
    met: u32,
}

thread_local! {
    /// The interpreter's functions are plain pointers, so this cannot be passed to them.
    static RUNNING: Cell<Outcomes> = const { Cell::new(Outcomes::STRICT) };
}

impl Outcomes {
    pub(super) const STRICT: Self = Self { bits: 0, met: 0 };

    /// Gives the result of a run, and these outcomes with the number of doubts that it met.
    pub(super) fn during<T>(self, run: impl FnOnce() -> T) -> (T, Self) {
        RUNNING.set(self);
        (run(), RUNNING.get())
    }

    /// How the current run's next doubt turns out.
    pub(super) fn next_doubt() -> bool {
        let Self { bits, met } = RUNNING.get();
        RUNNING.set(Self {
            bits,
            met: met.saturating_add(1),
        });
        bits.unbounded_shr(met) & 1 == 1
    }

    pub(super) fn are_too_many(self) -> bool {
        self.met > u64::BITS
    }

    /// Depth first: the last doubt that was false becomes true, and those after it false.
    pub(super) fn following(self) -> Option<Self> {
        let last = (0..self.met.min(u64::BITS)).rfind(|at| self.bits >> at & 1 == 0)?;
        let bit = 1 << last;
        Some(Self {
            bits: self.bits & (bit - 1) | bit,
            met: 0,
        })
    }
}
