//! A connection that gives up on a client that stops reading, and that closes gently.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{Instant, Sleep, sleep};

/// How long a closing connection waits for more input.
const LINGER: Duration = Duration::from_secs(1);

pub(super) struct Connection<S> {
    stream: S,
    patience: Duration,
    received: u64,
    /// Running while a write makes no progress.
    stalled: Option<Pin<Box<Sleep>>>,
    lingering: Option<Lingering>,
    /// It lives here so that it lasts through an upgrade to WebSocket.
    _place: Option<OwnedSemaphorePermit>,
}

struct Lingering {
    /// Put off by each read, up to `end`.
    quiet: Pin<Box<Sleep>>,
    end: Instant,
}

impl<S> Connection<S> {
    pub fn new(stream: S, patience: Duration, place: Option<OwnedSemaphorePermit>) -> Self {
        Self { stream, patience, received: 0, stalled: None, lingering: None, _place: place }
    }

    /// How many bytes have been read.
    pub fn received(&self) -> u64 {
        self.received
    }

    /// Turns output that has been pending for too long into an error.
    fn unless_stalled<T>(
        &mut self,
        context: &mut Context<'_>,
        output: Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        if output.is_ready() {
            self.stalled = None;
            return output;
        }
        let timer = self.stalled.get_or_insert_with(|| Box::pin(sleep(self.patience)));
        timer.as_mut().poll(context).map(|()| Err(io::ErrorKind::TimedOut.into()))
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Connection<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        ready!(Pin::new(&mut self.stream).poll_read(context, buffer))?;
        self.received += (buffer.filled().len() - before) as u64;
        Poll::Ready(Ok(()))
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> AsyncWrite for Connection<S> {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let this = self.get_mut();
        let written = Pin::new(&mut this.stream).poll_write_vectored(context, slices);
        this.unless_stalled(context, written)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        match Pin::new(&mut self.stream).poll_flush(context) {
            Poll::Pending => self.unless_stalled(context, Poll::Pending),
            // With nothing to flush, this says nothing of a stalled write.
            flushed => flushed,
        }
    }

    /// Closing with input unread resets the connection, and a client that is still sending a body
    /// would never see why it was refused. So the input is read away while it keeps coming.
    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let this = self.get_mut();
        if this.lingering.is_none() {
            ready!(Pin::new(&mut this.stream).poll_shutdown(context))?;
        }
        let lingering = this.lingering.get_or_insert_with(|| Lingering {
            quiet: Box::pin(sleep(LINGER)),
            end: Instant::now() + this.patience.max(LINGER),
        });
        let mut scratch = [0; 16 << 10];
        while lingering.quiet.as_mut().poll(context).is_pending() {
            let mut unread = ReadBuf::new(&mut scratch);
            let read = ready!(Pin::new(&mut this.stream).poll_read(context, &mut unread));
            if read.is_err() || unread.filled().is_empty() {
                break;
            }
            lingering.quiet.as_mut().reset(lingering.end.min(Instant::now() + LINGER));
        }
        Poll::Ready(Ok(()))
    }
}
