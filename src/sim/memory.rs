//! A line as an in-memory port. It runs on tokio's clock, paused or not, with one timer per reply and no task.

use std::{
    collections::VecDeque,
    io,
    pin::Pin,
    task::{Context, Poll, ready},
};

use futures_util::future::BoxFuture;
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    time::{Instant, Sleep},
};

use super::{Line, protocol::Framing, session::Session};
use crate::bus::{Connector, LineFormat, Port};

struct MemoryPort {
    line: Line,
    session: Session,
    /// The port was opened with the line's baud rate and parity.
    understood: bool,
    arrived: VecDeque<u8>,
    timer: Pin<Box<Sleep>>,
}

impl Connector for Line {
    fn open(&self, format: LineFormat) -> BoxFuture<'static, io::Result<Box<dyn Port>>> {
        let line = self.clone();
        Box::pin(async move {
            let session = Session::open(&line, Framing::Rtu, true)
                .ok_or_else(|| io::Error::new(io::ErrorKind::NotFound, "the simulated port is unplugged"))?;
            let understood = (format.baud, format.parity) == (line.format().baud, line.format().parity);
            let timer = Box::pin(tokio::time::sleep_until(Instant::now()));
            Ok(Box::new(MemoryPort { line, session, understood, arrived: VecDeque::new(), timer }) as Box<dyn Port>)
        })
    }
}

impl AsyncRead for MemoryPort {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let port = self.get_mut();
        // A vanished serial port reads as the end of the file.
        while !port.session.is_closed() {
            while let Some(bytes) = port.session.take_due(Instant::now()) {
                port.arrived.extend(bytes);
            }
            if !port.arrived.is_empty() {
                let count = port.arrived.len().min(buf.remaining());
                buf.put_slice(&port.arrived.make_contiguous()[..count]);
                port.arrived.drain(..count);
                break;
            }
            port.line.wire.lock().reader = Some(cx.waker().clone());
            let Some(due) = port.session.next_due() else { return Poll::Pending };
            if port.timer.deadline() != due {
                port.timer.as_mut().reset(due);
            }
            ready!(port.timer.as_mut().poll(cx));
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for MemoryPort {
    fn poll_write(self: Pin<&mut Self>, _: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let port = self.get_mut();
        if port.session.is_closed() {
            return Poll::Ready(Err(io::ErrorKind::BrokenPipe.into()));
        }
        if port.understood {
            port.session.receive(bytes, Instant::now());
        }
        if let Some(reader) = port.line.wire.lock().reader.take() {
            reader.wake();
        }
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
