//! The data file: its name, its format, and how it is replaced.

use std::{
    fs::{self, File, TryLockError},
    io::{self, BufWriter, ErrorKind, Write},
    path::{Path, PathBuf},
};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::{Deserialize, Serialize};
use tracing::{info, warn};

use super::Sections;

const VERSION: u64 = 1;
const ENDING: &str = ".data.json";
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_');
/// Leaves room for the endings within a file name's 255 bytes.
const MAX_STEM_BYTES: usize = 200;

/// The bridge that a file belongs to.
#[derive(Clone, Debug)]
pub struct Owner {
    /// Names the file, so that bridges can share a folder.
    pub name: String,
    /// Tells that a file of another name is this bridge's, from before it was renamed.
    pub installation: Vec<String>,
}

#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    #[error(
        "{} is of version {version}, written by a newer hvac2mqtt, and this one reads version {VERSION}: \
         upgrade again, or move the file away to start without what it remembers",
        .path.display()
    )]
    Newer { path: PathBuf, version: u64 },
    #[error("another bridge is running with {}: stop it, or give this one another base_topic", .0.display())]
    InUse(PathBuf),
    #[error("cannot start writing the data file: {0}")]
    Thread(io::Error),
}

#[derive(Deserialize)]
struct Header {
    version: u64,
}

#[derive(Serialize, Deserialize)]
struct Document<S> {
    version: u64,
    #[serde(default)]
    installation: Vec<String>,
    sections: S,
}

pub struct DataFile {
    path: PathBuf,
    installation: Vec<String>,
    /// Held against a second bridge. The data file itself cannot carry it, since it is replaced.
    _lock: Option<File>,
    is_failing: bool,
}

/// What the owner's file holds, and the file unless it must be left alone.
pub fn open(folder: &Path, owner: Owner) -> Result<(Sections, Option<DataFile>), OpenError> {
    let path = folder.join(file_name(&owner.name));
    let lock = match fs::create_dir_all(folder).map_err(TryLockError::Error).and_then(|()| lock(&path)) {
        Err(TryLockError::WouldBlock) => return Err(OpenError::InUse(path)),
        Err(TryLockError::Error(error)) => Err(error),
        Ok(lock) => Ok(lock),
    };
    if !path.exists() {
        adopt(folder, &path, &owner);
    }
    let mut has_moved = false;
    let sections = match load(&path) {
        Ok(document) => {
            has_moved = document.installation != owner.installation;
            document.sections
        }
        Err(Unusable::Unreadable(error)) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            Sections::new()
        }
        Err(Unusable::Newer(version)) => return Err(OpenError::Newer { path, version }),
        Err(Unusable::Unreadable(error)) => {
            warn!("cannot read {}: {error}. It is left alone, and this run remembers nothing", path.display());
            return Ok((Sections::new(), None));
        }
        Err(Unusable::Damaged(damage)) => match set_aside(&path) {
            Ok(aside) => {
                warn!(
                    "{} is damaged ({damage}). It is kept as {}, and a new one is begun",
                    path.display(),
                    aside.display()
                );
                Sections::new()
            }
            Err(error) => {
                warn!(
                    "{} is damaged ({damage}) and cannot be moved ({error}). This run remembers nothing",
                    path.display()
                );
                return Ok((Sections::new(), None));
            }
        },
    };
    let mut file = DataFile { path, installation: owner.installation, _lock: None, is_failing: false };
    match lock {
        Ok(lock) => file._lock = Some(lock),
        Err(error) => file.failed(&error),
    }
    // Otherwise it would not be recognised after a later change of name.
    if has_moved {
        file.write(&sections);
    }
    Ok((sections, Some(file)))
}

fn file_name(owner: &str) -> String {
    let mut stem = utf8_percent_encode(owner, ESCAPED).to_string();
    if stem.len() > MAX_STEM_BYTES {
        stem.truncate(MAX_STEM_BYTES);
        stem += &format!("~{:016x}", crc::Crc::<u64>::new(&crc::CRC_64_XZ).checksum(owner.as_bytes()));
    }
    stem + ENDING
}

fn lock(path: &Path) -> Result<File, TryLockError> {
    let lock = File::create(path.with_extension("lock")).map_err(TryLockError::Error)?;
    lock.try_lock().map(|()| lock)
}

enum Unusable {
    Unreadable(io::Error),
    Damaged(String),
    Newer(u64),
}

fn load(path: &Path) -> Result<Document<Sections>, Unusable> {
    let bytes = fs::read(path).map_err(Unusable::Unreadable)?;
    let damaged = |error: serde_json::Error| Unusable::Damaged(error.to_string());
    match serde_json::from_slice::<Header>(&bytes).map_err(damaged)?.version {
        VERSION => serde_json::from_slice(&bytes).map_err(damaged),
        0 => Err(Unusable::Damaged("there is no version 0".into())),
        newer => Err(Unusable::Newer(newer)),
    }
}

/// Takes over the file that this installation had under an earlier name, unless a bridge is running with it.
fn adopt(folder: &Path, path: &Path, owner: &Owner) {
    let files = fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    let is_ours = |file: &PathBuf| load(file).is_ok_and(|document| document.installation == owner.installation);
    for earlier in files.filter(|file| file.to_string_lossy().ends_with(ENDING)).filter(is_ours) {
        if let Ok(_held) = lock(&earlier)
            && fs::rename(&earlier, path).is_ok()
        {
            return info!("{} is now {}", earlier.display(), path.display());
        }
    }
}

fn set_aside(path: &Path) -> io::Result<PathBuf> {
    let mut names = (1..u16::MAX).map(|count| path.with_extension(format!("damaged-{count}")));
    let aside = names.find(|name| !name.exists()).ok_or(ErrorKind::AlreadyExists)?;
    fs::rename(path, &aside).map(|()| aside)
}

impl DataFile {
    /// False if it failed, which is logged once until it works again.
    pub fn write(&mut self, sections: &Sections) -> bool {
        match self.replace(sections) {
            Err(error) => self.failed(&error),
            Ok(()) if std::mem::take(&mut self.is_failing) => info!("{} can be written again", self.path.display()),
            Ok(()) => {}
        }
        !self.is_failing
    }

    fn failed(&mut self, error: &io::Error) {
        if !std::mem::replace(&mut self.is_failing, true) {
            warn!(
                "cannot write {}: {error}. The bridge runs on, but will forget at a restart: \
                 set data_dir to a folder that it may write",
                self.path.display()
            );
        }
    }

    /// A kill or a power cut at any moment leaves either the old file or the new one.
    fn replace(&self, sections: &Sections) -> io::Result<()> {
        let folder = self.path.parent().ok_or(ErrorKind::NotFound)?;
        fs::create_dir_all(folder)?;
        let draft = self.path.with_extension("new");
        let mut out = BufWriter::new(File::create(&draft)?);
        serde_json::to_writer_pretty(
            &mut out,
            &Document { version: VERSION, installation: self.installation.clone(), sections },
        )?;
        out.write_all(b"\n")?;
        out.into_inner()?.sync_all()?;
        fs::rename(&draft, &self.path)?;
        // Some network file systems cannot sync a folder, and the file is in place all the same.
        let _ = File::open(folder).and_then(|folder| folder.sync_all());
        Ok(())
    }
}
