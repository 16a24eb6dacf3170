//! Writes to one unit's coils and holding registers, and the rules that they break (manual 6 and 7).

use super::unit::{Encoding, FAN, FILTER_RESET, FIRST_LOCK, Kind, LAST_LOCK, LOUVRE, MODE, POWER, TARGET, Unit};
use crate::sim::{Answer, Change, Context, Query};

const FIRST_RELAY: u16 = 40;
const FIRST_RESERVED_COIL: u16 = 48;
const FIRST_RESERVED_REGISTER: u16 = 6;

/// `first` is where the request starts within the unit. With `only_changes`, a coil that keeps its value is not
/// passed on.
pub fn coils(unit: &mut Unit, index: usize, first: u16, query: &Query, only_changes: bool, cx: &mut Context) -> Answer {
    if first + query.count > FIRST_RESERVED_COIL {
        return reserved(query, cx);
    }
    let written = ((1u64 << query.count) - 1) << first;
    let bits = query.values.iter().rev().fold(0, |bits, &bit| bits << 1 | u64::from(bit)) << first;
    let coils = unit.coils & !written | bits;
    let passed_on = if only_changes { coils ^ unit.coils } else { written };
    let mut changes = Vec::new();
    for setting in [POWER, FILTER_RESET, MODE, FAN, LOUVRE].into_iter().chain(FIRST_LOCK..=LAST_LOCK) {
        let mask = if matches!(setting, MODE | FAN | LOUVRE) { 0xFF } else { 1 };
        let value = (coils >> setting & mask) as u16;
        match written >> setting & mask {
            0 => continue,
            part if part != mask => {
                cx.broke("partial_octet", format_args!("only part of the octet at coil {}", query.start + 1))
            }
            _ => {}
        }
        let possible = match (setting, value) {
            _ if unit.kind == Kind::Io => value == 0,
            (MODE, 6..) | (FAN | LOUVRE, 8..) => {
                cx.broke("value", format_args!("{value} is not defined for the octet at offset {setting}"));
                return Answer::Exception(3);
            }
            // "Unfix" and "invalid" leave the unit as it is, and a stopped fan is a status that may be copied.
            (MODE | FAN | LOUVRE, 0) | (FAN, 7) => continue,
            (FAN, 1) if unit.fan == 1 => continue,
            (MODE, _) => unit.has_mode(value),
            (FAN, _) => unit.has_speed(value),
            _ => true,
        };
        if !possible {
            cx.broke_knowingly(
                index,
                "capability",
                format_args!("unit {} cannot take {value} at offset {setting}", index + 1),
            );
        } else if passed_on >> setting & mask != 0 {
            changes.push(Change { unit: index, setting, value });
        }
    }
    if unit.kind != Kind::Io && bits >> FIRST_RELAY != 0 {
        cx.broke("capability", format_args!("unit {} has no relays", index + 1));
    }
    unit.coils = coils;
    cx.hold_reset(index, coils >> FILTER_RESET & 1 == 1);
    for change in changes {
        cx.send(change);
    }
    Answer::Written
}

pub fn registers(
    unit: &mut Unit,
    index: usize,
    first: u16,
    query: &Query,
    encoding: Encoding,
    cx: &mut Context,
) -> Answer {
    if first + query.count > FIRST_RESERVED_REGISTER {
        return reserved(query, cx);
    }
    let mut holding = unit.holding;
    let mut target = None;
    for (offset, word) in (usize::from(first)..).zip(query.values.iter().copied()) {
        let defined = match offset {
            0 => (0..=9200).contains(&encoding.hundredths(word)),
            1 => true,
            _ => word.wrapping_neg() <= 10_000,
        };
        if !defined {
            cx.broke(
                "value",
                format_args!("{word:#06X} is not defined for register {} of unit {}", offset + 1, index + 1),
            );
            return Answer::Exception(3);
        }
        if offset != 1 && (offset == 0) == (unit.kind == Kind::Io) {
            cx.broke("capability", format_args!("unit {} has no use for its register {}", index + 1, offset + 1));
        } else if offset == 0 {
            target = Some(((encoding.hundredths(word) + 50) / 100) as i16);
        }
        holding[offset] = word;
    }
    unit.holding = holding;
    if let Some(degrees) = target {
        let mut coming = unit.clone();
        cx.pending(index).for_each(|change| coming.set(change.setting, change.value));
        if [unit.range(), coming.range()].iter().all(|(low, high)| !(*low..=*high).contains(&degrees)) {
            cx.broke_knowingly(index, "range", format_args!("{degrees} °C is outside the range of unit {}", index + 1));
        }
        cx.send(Change { unit: index, setting: TARGET, value: degrees as u16 });
    }
    Answer::Written
}

/// Note 3.
fn reserved(query: &Query, cx: &mut Context) -> Answer {
    cx.broke("reserved", format_args!("function {:02} from {} covers a reserved area", query.function, query.start));
    Answer::Exception(2)
}
