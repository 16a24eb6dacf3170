//! Reads what arrives, and hands commands to the engine.

use std::{
    collections::HashSet,
    hash::{BuildHasher, RandomState},
};

use rumqttc::Publish;
use tokio::sync::mpsc;

use super::{Topics, bridge::UnitList, message::ONLINE, results::Results, topics::Route};
use crate::{
    engine::{Engine, Reply},
    model::{Command, Reason, Refusal},
};

/// How many topics with a retained command are remembered.
const MAX_RETAINED: usize = 4096;

#[derive(Debug)]
pub(super) enum Request {
    Set(String, Command),
    Get(String),
}

#[derive(Debug)]
pub(super) enum Arrival {
    Request(Request),
    /// Home Assistant has started.
    Birth,
    /// The list of units that an earlier run left on the broker.
    Listed(UnitList),
}

pub(super) struct Reader {
    topics: Topics,
    birth_topic: Option<String>,
    /// Hashes of the topics on which the broker replayed a command.
    retained: HashSet<u64>,
    hasher: RandomState,
}

impl Reader {
    pub fn new(topics: Topics, birth_topic: Option<String>) -> Self {
        Self { topics, birth_topic, retained: HashSet::new(), hasher: RandomState::new() }
    }

    pub fn filters(&self) -> impl Iterator<Item = String> {
        self.topics.requests().into_iter().chain([self.topics.units()]).chain(self.birth_topic.clone())
    }

    /// `retain` is set only on what the broker replays to a new subscription, when everything is being sent anyway.
    pub fn read(&mut self, publish: &Publish) -> Option<Arrival> {
        if self.birth_topic.as_ref() == Some(&publish.topic) {
            return (!publish.retain && publish.payload == ONLINE).then_some(Arrival::Birth);
        }
        match (self.topics.route(&publish.topic)?, publish.retain) {
            (Route::Set { target, point }, _) => {
                Some(Arrival::Request(Request::Set(target.to_owned(), self.command(publish, point)?)))
            }
            (Route::Get(id), false) => Some(Arrival::Request(Request::Get(id.to_owned()))),
            (Route::Units, true) => serde_json::from_slice(&publish.payload).ok().map(Arrival::Listed),
            (Route::Get(_), true) | (Route::Units, false) => None,
        }
    }

    fn command(&mut self, publish: &Publish, point: Option<&str>) -> Option<Command> {
        let topic = self.hasher.hash_one(&publish.topic);
        // Deleting a retained message reaches us as an empty one, which must never press a button.
        if publish.payload.is_empty() {
            let refusal = Refusal::new(Reason::InvalidPayload, "the command is empty: send a value");
            return (!self.retained.remove(&topic)).then(|| Command::default().refused(refusal));
        }
        let command = match point {
            Some(point) => Command::from_plain(point, &publish.payload),
            None => Command::from_json(&publish.payload),
        };
        if !publish.retain {
            return Some(command);
        }
        if self.retained.len() < MAX_RETAINED {
            self.retained.insert(topic);
        }
        let advice = "the broker replayed an old command: send commands without the retain flag, and delete this one \
                      with an empty retained message";
        Some(command.refused(Refusal::new(Reason::Retained, advice)))
    }
}

/// It outlives every connection, so a command that has been read is never dropped halfway to its bus.
pub(super) async fn submit(mut requests: mpsc::Receiver<Request>, engine: Engine, results: &Results, reply: Reply) {
    while let Some(request) = requests.recv().await {
        match request {
            // The broker's acknowledgements queue behind a burst, so its results pile up, and a group multiplies them.
            Request::Set(target, command) if results.is_crowded() && engine.is_group(&target) => {
                let advice = "too many results are waiting for the broker: send fewer commands to groups at once";
                engine.submit(&target, command.refused(Refusal::new(Reason::RateLimited, advice)), reply.clone()).await;
            }
            Request::Set(target, command) => engine.submit(&target, command, reply.clone()).await,
            Request::Get(id) => {
                if !engine.refresh(&id).await {
                    tracing::debug!(?id, "a get for an unknown unit");
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use rumqttc::QoS;

    use super::*;
    use crate::mqtt::TopicPrefix;

    fn reader() -> Reader {
        Reader::new(Topics::new(TopicPrefix::known("hvac")), Some("homeassistant/status".into()))
    }

    fn read(reader: &mut Reader, topic: &str, payload: &str, retain: bool) -> Option<Arrival> {
        reader.read(&Publish { retain, ..Publish::new(topic, QoS::AtMostOnce, payload) })
    }

    fn refusal(arrival: Option<Arrival>) -> Option<Reason> {
        let Some(Arrival::Request(Request::Set(_, command))) = arrival else { panic!("no command: {arrival:?}") };
        command.refusal.map(|refusal| refusal.reason)
    }

    #[test]
    fn a_replayed_command_is_refused_and_its_deletion_is_no_command() {
        let (reader, topic) = (&mut reader(), "hvac/study/set/filter_reset");
        assert_eq!(refusal(read(reader, topic, "PRESS", true)), Some(Reason::Retained));
        assert!(read(reader, topic, "", false).is_none());
        assert_eq!(refusal(read(reader, topic, "PRESS", false)), None);
    }

    #[test]
    fn an_empty_message_presses_no_button() {
        let arrival = read(&mut reader(), "hvac/study/set/filter_reset", "", false);
        assert_eq!(refusal(arrival), Some(Reason::InvalidPayload));
    }

    #[test]
    fn only_a_live_online_is_a_birth() {
        let reader = &mut reader();
        assert!(matches!(read(reader, "homeassistant/status", "online", false), Some(Arrival::Birth)));
        assert!(read(reader, "homeassistant/status", "online", true).is_none());
        assert!(read(reader, "homeassistant/status", "offline", false).is_none());
    }
}
