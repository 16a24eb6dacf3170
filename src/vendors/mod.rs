//! The registry of vendors.

mod daikin;
mod fpdc;
mod gree;
#[cfg(test)]
mod reference;
mod toshiba;

use crate::driver::Vendor;

pub static ALL: &[&Vendor] = &[&daikin::VENDOR, &toshiba::VENDOR, &gree::VENDOR, &fpdc::VENDOR];

pub fn find(name: &str) -> Option<&'static Vendor> {
    ALL.iter().copied().find(|vendor| vendor.name == name)
}
