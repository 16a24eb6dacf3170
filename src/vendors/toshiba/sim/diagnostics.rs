//! Functions 08, 0B and 0C, and the counters behind them (manual 3 and 5).

use crate::sim::{Answer, Context, Query};

#[derive(Default)]
pub struct Diagnostics {
    pub register: u16,
    pub listen_only: bool,
    events: u16,
    messages: u16,
    exceptions: u16,
    unanswered: u16,
    busy: u16,
}

impl Diagnostics {
    pub fn count(&mut self, query: &Query, answer: &Answer) {
        let add = |counter: &mut u16, happened: bool| *counter = counter.wrapping_add(happened.into());
        let refused = matches!(answer, Answer::Exception(_));
        add(&mut self.messages, true);
        add(&mut self.events, !refused && query.function != 0x0B);
        add(&mut self.exceptions, refused);
        add(&mut self.busy, *answer == Answer::Exception(6));
        add(&mut self.unanswered, *answer == Answer::Silence || query.slave == 0);
    }

    /// What a sub-function that only reads returns.
    pub fn value(&self, sub_function: u16) -> Option<u16> {
        match sub_function {
            0x02 => Some(self.register),
            0x0B | 0x0E => Some(self.messages),
            // Frames with a bad CRC or an overrun never reach a simulated device.
            0x0C | 0x12 => Some(0),
            0x0D => Some(self.exceptions),
            0x0F => Some(self.unanswered),
            0x11 => Some(self.busy),
            _ => None,
        }
    }

    pub fn answer(&mut self, query: &Query, cx: &mut Context) -> Answer {
        let words = |words: &[u16]| words.iter().flat_map(|word| word.to_be_bytes()).collect::<Vec<_>>();
        let sent = query.values.first().copied().unwrap_or(0);
        let data = match (query.function, query.start) {
            (0x0B, _) => return Answer::Raw(words(&[0, self.events])),
            (0x0C, _) => return Answer::Raw([vec![6], words(&[0, self.events, self.messages])].concat()),
            (_, 0x00 | 0x14) => Some(sent),
            (_, 0x01 | 0x0A) => {
                let cleared = std::mem::take(self);
                if cleared.listen_only {
                    return Answer::Silence;
                }
                Some(sent)
            }
            (_, 0x04) => {
                self.listen_only = true;
                return Answer::Silence;
            }
            (_, sub_function) => self.value(sub_function),
        };
        data.map_or_else(|| cx.wrong_function(query, 1), |data| Answer::Raw(words(&[query.start, data])))
    }
}
