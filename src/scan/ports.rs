//! The serial ports of this machine, by names that survive a reboot.

use std::{
    fs,
    path::{Path, PathBuf},
};

/// Linux's USB adapters, the UARTs of small boards, and macOS's USB adapters.
const PORT_NAMES: [&str; 6] = ["ttyUSB", "ttyACM", "ttyAMA", "ttySC", "serial0", "cu.usb"];
/// The best first. Adapters with no serial number share one name by id, so only one of them has it.
const LINK_FOLDERS: [&str; 2] = ["serial/by-id", "serial/by-path"];

/// `dev` is `/dev`.
pub fn serial_ports(dev: &Path) -> Vec<PathBuf> {
    let is_port = |path: &PathBuf| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        PORT_NAMES.iter().any(|prefix| name.starts_with(prefix))
    };
    let ports = links(dev).chain(entries(dev).into_iter().filter(is_port));
    let mut ports: Vec<_> = ports.filter(|port| port.exists()).map(|port| stable_name(dev, &port)).collect();
    ports.sort();
    ports.dedup();
    ports
}

/// The lasting link to `port`, or `port` itself if it has none.
pub fn stable_name(dev: &Path, port: &Path) -> PathBuf {
    let target = fs::canonicalize(port).ok();
    links(dev).find(|link| target.is_some() && fs::canonicalize(link).ok() == target).unwrap_or_else(|| port.into())
}

fn links(dev: &Path) -> impl Iterator<Item = PathBuf> {
    LINK_FOLDERS.iter().flat_map(|folder| entries(&dev.join(folder)))
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    let mut paths: Vec<_> = fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path()).collect();
    paths.sort();
    paths
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn each_port_is_listed_once_by_its_most_stable_name() {
        let dev = tempfile::tempdir().unwrap();
        let dev = dev.path();
        for name in ["ttyUSB0", "ttyUSB1", "ttyAMA0", "tty1", "null"] {
            fs::write(dev.join(name), "").unwrap();
        }
        for folder in LINK_FOLDERS {
            fs::create_dir_all(dev.join(folder)).unwrap();
        }
        for (link, port) in [("by-id/usb-FTDI", 0), ("by-path/usb-1", 0), ("by-path/usb-2", 1), ("by-id/unplugged", 2)]
        {
            symlink(format!("../../ttyUSB{port}"), dev.join("serial").join(link)).unwrap();
        }
        let stable = ["serial/by-id/usb-FTDI", "serial/by-path/usb-2", "ttyAMA0"].map(|name| dev.join(name));
        assert_eq!(serial_ports(dev), stable);
        assert_eq!(stable_name(dev, &dev.join("ttyUSB0")), stable[0]);
        assert_eq!(stable_name(dev, &dev.join("missing")), dev.join("missing"));
    }
}
