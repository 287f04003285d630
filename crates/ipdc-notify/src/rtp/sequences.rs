use std::collections::VecDeque;
use std::ops::Range;

/// Gaps further back than this many are forgotten.
const MAX_RUNS: usize = 256;

/// The sequence numbers heard from one sender, unwrapped, as runs without a gap.
#[derive(Debug, Default)]
pub(super) struct Sequences {
    runs: VecDeque<Range<i64>>,
    latest: Option<i64>,
}

impl Sequences {
    /// The unwrapped number nearest to the one before it.
    #[inline]
    pub(super) fn unwrap(&mut self, sequence: u16) -> i64 {
        let latest = self.latest.unwrap_or(sequence.into());
        *self.latest.insert(latest + i64::from(sequence.wrapping_sub(latest as u16) as i16))
    }

    /// Hears `sequence` and returns it unwrapped, if it is the very next one.
    #[inline]
    pub(super) fn continue_with(&mut self, sequence: u16) -> Option<i64> {
        let last = self.runs.back_mut().filter(|last| last.end as u16 == sequence)?;
        self.latest = Some(last.end);
        last.end += 1;
        self.latest
    }

    /// How far `number` is behind the highest heard.
    pub(super) fn age(&self, number: i64) -> i64 {
        self.runs.back().map_or(0, |run| run.end - number)
    }

    /// False if it had been heard.
    #[inline]
    pub(super) fn insert(&mut self, number: i64) -> bool {
        if let Some(last) = self.runs.back_mut().filter(|last| last.end == number) {
            last.end += 1;
            return true;
        }
        if self.covers(number..number + 1) {
            return false;
        }
        let at = self.runs.partition_point(|run| run.end <= number);
        let mut run = number..number + 1;
        if self.runs.get(at).is_some_and(|next| next.start == run.end) {
            run.end = self.runs.remove(at).map_or(run.end, |next| next.end);
        }
        match at.checked_sub(1).map(|before| &mut self.runs[before]) {
            Some(before) if before.end == number => before.end = run.end,
            _ => self.runs.insert(at, run),
        }
        self.trim();
        true
    }

    pub(super) fn remove(&mut self, number: i64) {
        let at = self.runs.partition_point(|run| run.end <= number);
        if let Some(run) = self.runs.get(at).filter(|run| run.contains(&number)).cloned() {
            self.runs.remove(at);
            for piece in [number + 1..run.end, run.start..number]
                .into_iter()
                .filter(|piece| !piece.is_empty())
            {
                self.runs.insert(at, piece);
            }
            self.trim();
        }
    }

    pub(super) fn covers(&self, numbers: Range<i64>) -> bool {
        let run = self.runs.get(self.runs.partition_point(|run| run.end <= numbers.start));
        run.is_some_and(|run| run.start <= numbers.start && numbers.end <= run.end)
    }

    fn trim(&mut self) {
        if self.runs.len() > MAX_RUNS {
            self.runs.pop_front();
        }
    }
}
