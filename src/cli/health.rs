//! `health`: asks the running bridge how it is, over a local socket.
//!
//! On Linux the socket is abstract: it needs no folder that can be written, and goes away with the process.

use std::{
    env,
    ffi::OsStr,
    fs,
    io::{self, Write},
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, ensure};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{UnixListener, UnixStream},
    sync::watch,
    time::{sleep, timeout},
};

use super::ConfigFile;
use crate::{engine::Engine, health::Health};

const HEALTHY: &str = "healthy";
const PATIENCE: Duration = Duration::from_secs(4);
const MAX_ANSWER_BYTES: u64 = 64 * 1024;

pub async fn execute(file: ConfigFile) -> anyhow::Result<()> {
    // With no config in sight, the bridge was given its own or is the demo: it is the one that runs in this folder.
    let subject = match file.path().ok().filter(|path| file.is_named() || path.exists()) {
        Some(config) => config,
        None => env::current_dir()?,
    };
    let ask = async {
        let stream = UnixStream::connect(address(&subject)).await;
        let stream = stream.with_context(|| format!("no bridge is running for {}", subject.display()))?;
        let mut answer = String::new();
        stream.take(MAX_ANSWER_BYTES).read_to_string(&mut answer).await?;
        anyhow::Ok(answer)
    };
    let answer = timeout(PATIENCE, ask).await.ok().context("the bridge does not answer")??;
    ensure!(answer == HEALTHY, "unhealthy: {answer}");
    Ok(writeln!(io::stdout(), "{HEALTHY}")?)
}

/// The socket of the bridge that runs with a config file, or in a folder.
fn address(subject: &Path) -> PathBuf {
    // Containers on the host's network share abstract sockets and have equal paths, but not equal process namespaces.
    let container = fs::read_link("/proc/self/ns/pid").unwrap_or_default();
    // Not through links: Kubernetes turns a mounted config's link whenever it changes.
    let subject = std::path::absolute(subject).unwrap_or_default();
    let identity = [container.as_os_str(), subject.as_os_str()].map(OsStr::as_bytes).join(&0);
    let name = format!("hvac2mqtt-{:016x}", crc::Crc::<u64>::new(&crc::CRC_64_XZ).checksum(&identity));
    if cfg!(target_os = "linux") { format!("\0{name}").into() } else { env::temp_dir().join(name) }
}

/// Opens the sockets that `health` may look for. The first bridge in a folder gets the folder's.
pub fn listen(config: Option<&Path>) -> Vec<UnixListener> {
    let own = config.map(bind).and_then(|bound| {
        bound.inspect_err(|error| tracing::warn!("`hvac2mqtt health` will not reach this bridge: {error}")).ok()
    });
    own.into_iter().chain(env::current_dir().and_then(|folder| bind(&folder)).ok()).collect()
}

fn bind(subject: &Path) -> io::Result<UnixListener> {
    let address = address(subject);
    if !cfg!(target_os = "linux") && std::os::unix::net::UnixStream::connect(&address).is_err() {
        // Left by a bridge that has ended, if it is there at all.
        let _ = fs::remove_file(&address);
    }
    UnixListener::bind(address)
}

/// Answers from the buses' own thread, so that a hang leaves the question unanswered.
pub async fn serve(listener: UnixListener, engine: Engine, broker: watch::Receiver<bool>) {
    loop {
        let Ok((mut stream, _)) = listener.accept().await else {
            sleep(Duration::from_secs(1)).await;
            continue;
        };
        let answer = Health::of(&engine, *broker.borrow()).trouble().unwrap_or_else(|| HEALTHY.to_owned());
        // An asker that has left needs no answer.
        let _ = timeout(PATIENCE, stream.write_all(answer.as_bytes())).await;
    }
}
