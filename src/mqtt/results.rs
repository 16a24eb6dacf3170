//! Results that wait for the broker.

use std::{collections::VecDeque, sync::Arc};

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::{Topics, message::Message};
use crate::{engine::Reply, model::Report, repeats::Repeats};

/// Room for about 20,000 ordinary results.
const MAX_BYTES: usize = 8 << 20;

#[derive(Default)]
struct Queue {
    messages: VecDeque<Message>,
    bytes: usize,
    drops: Repeats,
}

/// A queue that never makes its sender wait: when it is full, the oldest result is dropped.
#[derive(Default)]
pub(super) struct Results {
    queue: Mutex<Queue>,
    bell: Notify,
}

fn weight(message: &Message) -> usize {
    // The id is held twice: in the topic and on its own.
    size_of::<Message>() + 2 * message.topic.len() + message.payload.len()
}

impl Results {
    pub fn reply(self: &Arc<Self>, topics: Topics) -> Reply {
        let results = Arc::clone(self);
        Arc::new(move |report: Report| {
            let target = report.target();
            let mut message = Message::json(topics.result(target), &report).unretained();
            message.payload.shrink_to_fit();
            results.push(Message { result_of: Some(target.clone()), ..message });
        })
    }

    fn push(&self, message: Message) {
        let mut queue = self.queue.lock();
        if message.topic.len() > usize::from(u16::MAX) {
            return queue.dropped("its topic would be longer than MQTT allows");
        }
        queue.bytes += weight(&message);
        queue.messages.push_back(message);
        while queue.bytes > MAX_BYTES && queue.pop().is_some() {
            queue.dropped("too many are waiting for the broker");
        }
        self.bell.notify_one();
    }

    /// For a result that the broker has not acknowledged, to be sent first on the next connection.
    pub fn put_back(&self, message: Message) {
        let mut queue = self.queue.lock();
        queue.bytes += weight(&message);
        queue.messages.push_front(message);
    }

    pub fn pop(&self) -> Option<Message> {
        self.queue.lock().pop()
    }

    /// Whether the results of many more commands could overflow it.
    pub fn is_crowded(&self) -> bool {
        self.queue.lock().bytes > MAX_BYTES / 2
    }

    pub fn len(&self) -> usize {
        self.queue.lock().messages.len()
    }

    /// Cancel-safe, and may end early.
    pub async fn pushed(&self) {
        self.bell.notified().await;
    }
}

impl Queue {
    fn pop(&mut self) -> Option<Message> {
        let message = self.messages.pop_front()?;
        self.bytes -= weight(&message);
        if self.messages.is_empty() {
            self.messages.shrink_to(16);
        }
        Some(message)
    }

    fn dropped(&mut self, why: &str) {
        self.drops.warn(format_args!("the result of a command was dropped: {why}"));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        model::{Command, Reason, Refusal, UnitReport},
        mqtt::TopicPrefix,
    };

    fn queue(targets: impl Iterator<Item = String>) -> Arc<Results> {
        let results = Arc::<Results>::default();
        let reply = results.reply(Topics::new(TopicPrefix::known("hvac")));
        for target in targets {
            let refusal = Refusal::new(Reason::UnknownUnit, "x".repeat(200));
            reply(Report::Unit(UnitReport::refused(target.into(), Command::default(), refusal)));
        }
        results
    }

    #[test]
    fn a_full_queue_drops_its_oldest_results() {
        let results = queue((0..30_000).map(|number| number.to_string()));
        let kept: Vec<_> = std::iter::from_fn(|| results.pop()).collect();
        assert!((15_000..30_000).contains(&kept.len()), "{}", kept.len());
        assert!(kept.iter().map(weight).sum::<usize>() <= MAX_BYTES);
        assert_eq!(kept.last().unwrap().topic, "hvac/29999/result");
    }

    #[test]
    fn a_result_whose_topic_cannot_be_sent_does_not_block_the_rest() {
        let results = queue(["x".repeat(65_525), "study".into()].into_iter());
        assert_eq!(results.pop().unwrap().topic, "hvac/study/result");
    }
}
