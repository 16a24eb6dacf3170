//! Keeps a connection to the broker, and moves messages over it.

use std::{pin::pin, sync::Arc, time::Duration};

use futures_util::{Stream, StreamExt, stream};
use rumqttc::{
    AsyncClient, ConnectionError, Event, EventLoop, LastWill, MqttOptions, Outgoing, Packet, QoS, SubscribeFilter,
    SubscribeReasonCode, TlsConfiguration, Transport,
};
use tokio::{
    sync::{mpsc, watch},
    time::{Instant, sleep_until},
};

use super::{
    Settings, Topics,
    intake::{Arrival, Reader, Request},
    message::OFFLINE,
    publisher::{Publisher, WINDOW},
    trouble::{Journal, MAX_PACKET_BYTES, Trouble},
};

/// A frozen broker is noticed within twice this.
const KEEP_ALIVE: Duration = Duration::from_secs(10);
const FIRST_RETRY: Duration = Duration::from_millis(250);
const LONGEST_RETRY: Duration = Duration::from_secs(5);
/// Only a connection this old resets the back-off: two clients with one id connect at once, again and again.
const STABLE: Duration = Duration::from_secs(30);

pub(super) struct Connection {
    pub settings: Settings,
    pub topics: Topics,
    pub reader: Reader,
    pub publisher: Publisher,
    pub requests: mpsc::Sender<Request>,
    pub connected: watch::Sender<bool>,
    pub stop: watch::Receiver<bool>,
}

impl Connection {
    /// Ends once `stop` is set and the broker has had our last word, or is not there to hear it.
    pub async fn run(&mut self) {
        let mut journal = Journal::new(&self.settings, self.reader.filters().collect());
        let mut retry = FIRST_RETRY;
        loop {
            let started = Instant::now();
            let outcome = self.session(&mut journal).await;
            let was_connected = self.connected.send_replace(false);
            self.publisher.disconnected();
            let Err(trouble) = outcome else { return };
            let was_stable = was_connected && started.elapsed() >= STABLE;
            journal.failed(&trouble, was_connected, was_stable);
            if was_stable {
                retry = FIRST_RETRY;
            }
            let since = if was_connected { Instant::now() } else { started };
            tokio::select! {
                () = sleep_until(since + retry) => retry = (retry * 2).min(LONGEST_RETRY),
                () = stopped(&mut self.stop) => return,
            }
        }
    }

    /// A new client for each session, so that nothing stale from the last one is sent.
    fn client(&self) -> Result<(AsyncClient, EventLoop), Trouble> {
        let Settings { broker, tls, .. } = &self.settings;
        let mut options = MqttOptions::new(self.settings.client_id(), &broker.host, broker.port);
        options
            .set_keep_alive(KEEP_ALIVE)
            .set_max_packet_size(MAX_PACKET_BYTES, usize::MAX)
            .set_last_will(LastWill::new(self.topics.status(), OFFLINE, QoS::AtLeastOnce, true));
        if let Some((username, password)) = self.settings.login() {
            options.set_credentials(username, password);
        }
        if broker.tls {
            options.set_transport(Transport::Tls(TlsConfiguration::Rustls(Arc::new(tls.load()?))));
        }
        // Room for the window, the subscription and the farewell, so that handing one over never waits.
        let (client, mut event_loop) = AsyncClient::new(options, WINDOW + 2);
        event_loop.network_options.set_tcp_nodelay(true);
        Ok((client, event_loop))
    }

    async fn session(&mut self, journal: &mut Journal) -> Result<(), Trouble> {
        let (client, event_loop) = self.client()?;
        let mut events = pin!(events(event_loop));
        events.next().await.transpose()?;
        // In a clean session QoS 1 would bring back nothing that was lost, and a broker drops what exceeds its
        // QoS 1 queue in a burst.
        client.try_subscribe_many(self.reader.filters().map(|filter| SubscribeFilter::new(filter, QoS::AtMostOnce)))?;
        self.publisher.connected();
        self.connected.send_replace(true);
        journal.connected();

        let mut stopping = false;
        loop {
            while let Some(message) = self.publisher.next() {
                client.try_publish(message.topic, QoS::AtLeastOnce, message.retain, message.payload)?;
            }
            if self.publisher.has_stopped() && self.requests.capacity() == self.requests.max_capacity() {
                break;
            }
            tokio::select! {
                Some(event) = events.next() => self.handle(event?, journal).await,
                () = self.publisher.wait() => {}
                () = stopped(&mut self.stop), if !stopping => {
                    stopping = true;
                    self.publisher.stop(self.settings.clear_on_exit);
                }
            }
        }
        client.try_disconnect()?;
        while !matches!(events.next().await, None | Some(Err(_) | Ok(Event::Outgoing(Outgoing::Disconnect)))) {}
        Ok(())
    }

    async fn handle(&mut self, event: Event, journal: &mut Journal) {
        match event {
            Event::Incoming(Packet::PubAck(_)) => self.publisher.acknowledged(),
            Event::Incoming(Packet::SubAck(ack)) => {
                let answers = self.reader.filters().zip(ack.return_codes);
                journal.refused(
                    answers.filter(|(_, code)| *code == SubscribeReasonCode::Failure).map(|(filter, _)| filter),
                );
            }
            Event::Incoming(Packet::Publish(publish)) => match self.reader.read(&publish) {
                // While the buses are busy this waits, and the rest of a burst stays with the broker.
                Some(Arrival::Request(request)) => drop(self.requests.send(request).await),
                Some(Arrival::Birth) => self.publisher.birth(),
                Some(Arrival::Listed(list)) => self.publisher.adopt(&list),
                None => {}
            },
            _ => {}
        }
    }
}

async fn stopped(stop: &mut watch::Receiver<bool>) {
    drop(stop.wait_for(|stop| *stop).await);
}

/// `poll` loses data when it is cancelled; a stream keeps the call alive between looks. The first event is the ConnAck.
fn events(event_loop: EventLoop) -> impl Stream<Item = Result<Event, ConnectionError>> {
    stream::unfold(event_loop, |mut event_loop| async { Some((event_loop.poll().await, event_loop)) })
}
