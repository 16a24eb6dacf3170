use std::collections::BTreeSet;

use serde_json::{Value as Json, json};

use super::*;
use crate::{
    driver::{Point, Profile, standard},
    model::{Bounds, FlagClass, Identity, Number, PointSpec, Quantity, Role, UnitInfo, UnitKind},
    topics::{BRIDGE, TopicPrefix, Topics},
};

const RANGE: Bounds = Bounds::whole(16, 30);
const HALF: Number = Number::tenths(5);

fn topics() -> Topics {
    Topics::new(TopicPrefix::known("hvac"))
}

fn info(kind: UnitKind, controls: Vec<Point>, readings: Vec<Point>) -> UnitInfo {
    let points = controls.into_iter().map(Point::settable).chain(readings).collect();
    UnitInfo {
        id: "living-room".into(),
        name: "Living room".into(),
        area: Some("Ground floor".into()),
        kind,
        vendor: "Maker",
        identity: Identity { model: Some("Model".into()), ..Identity::default() }.into(),
        bus: "attic".into(),
        address: 1,
        unit_address: None,
        gateway: None,
        groups: Vec::new(),
        entity_id: None,
        rules: None,
        points: Profile::new(kind, points).points.into_iter().map(|point| point.spec).collect(),
    }
}

fn air(step: Number) -> UnitInfo {
    let controls = vec![
        standard::power(),
        standard::selected_mode(vec!["heat", "cool"]),
        standard::target_temperature(RANGE, step),
        standard::fan_mode(vec!["low", "high"]),
        standard::preset_mode(vec!["none", "eco"]),
        standard::filter_reset(),
        standard::lock("lock_mode", "Lock mode"),
    ];
    info(UnitKind::Air, controls, vec![standard::current_temperature(), standard::fault(), standard::faults()])
}

fn announced(settings: &Settings, info: &UnitInfo) -> Json {
    json!(unit(settings, &topics(), info, BRIDGE))
}

fn entities(info: &UnitInfo) -> Vec<String> {
    unit(&Settings::default(), &topics(), info, BRIDGE).entities().into_iter().collect()
}

#[test]
fn an_air_unit_is_a_thermostat_with_a_few_more_entities() {
    insta::assert_snapshot!(format!("{:#}", announced(&Settings::default(), &air(HALF))));
}

#[test]
fn the_bridge_shows_each_buss_health() {
    insta::assert_snapshot!(format!("{:#}", json!(bridge(&topics(), ["attic"]))["cmps"]));
}

#[test]
fn a_ventilator_is_a_fan_that_keeps_a_select_for_an_automatic_speed() {
    let ventilator = |speeds| info(UnitKind::Hrv, vec![standard::power(), standard::fan_mode(speeds)], Vec::new());
    assert_eq!(entities(&ventilator(vec!["low", "high"])), ["event.command_problem", "fan.fan"]);
    assert_eq!(
        entities(&ventilator(vec!["auto", "low", "high"])),
        ["event.command_problem", "fan.fan", "select.fan_mode"]
    );
}

#[test]
fn a_tank_is_found_by_its_roles_whatever_its_keys() {
    let controls = vec![
        Point::flag("a", "A", FlagClass::Plain).role(Role::TankHeating),
        Point::number("b", "B", Quantity::Temperature, Bounds::whole(25, 80), HALF).role(Role::TankTemperature),
    ];
    let components = &announced(&Settings::default(), &info(UnitKind::Water, controls, Vec::new()))["cmps"];
    let tank = &components["water_heater.water_heater"];
    assert_eq!([&tank["pow_cmd_t"], &tank["temp_cmd_t"]], ["~set/a", "~set/b"]);
    assert_eq!(tank["~"], "hvac/living-room/");
    assert_eq!(components.as_object().unwrap().len(), 2);
}

#[test]
fn what_cannot_be_set_offers_no_control() {
    let mut info = air(HALF);
    info.points = info.points.iter().map(|point| PointSpec { settable: false, ..point.clone() }).collect();
    let message = announced(&Settings::default(), &info);
    assert!(!message.to_string().contains("set/"));
    assert_eq!(message["cmps"]["sensor.mode"]["ops"], json!(["off", "heat", "cool"]));
    assert_eq!(message["cmps"]["binary_sensor.lock_mode"]["ent_cat"], "diagnostic");
}

#[test]
fn a_fahrenheit_card_steps_at_least_as_far_as_the_device() {
    let settings = Settings { temperature_unit: TemperatureUnit::Fahrenheit, ..Settings::default() };
    let step = |step| announced(&settings, &air(step))["cmps"]["climate.climate"]["temp_step"].clone();
    assert_eq!([Number::tenths(1), HALF, Number::whole(1)].map(step), [1, 1, 2]);
}

#[test]
fn a_chosen_entity_id_goes_to_the_thermostat_with_or_without_its_domain() {
    for chosen in ["climate.old", "old"] {
        let message = announced(&Settings::default(), &UnitInfo { entity_id: Some(chosen.into()), ..air(HALF) });
        assert_eq!(message["cmps"]["climate.climate"]["def_ent_id"], "climate.old");
        assert_eq!(message["cmps"]["sensor.faults"]["def_ent_id"], "sensor.living_room_faults");
    }
}

#[test]
fn an_option_named_none_is_not_taken_for_unknown() {
    let info = info(UnitKind::Io, vec![Point::choice("timer", "Timer", vec!["none", "weekly"])], Vec::new());
    let select = &announced(&Settings::default(), &info)["cmps"]["select.timer"];
    assert_eq!(select["ops"], json!(["(none)", "weekly"]));
    assert_eq!(select["cmd_tpl"], "{{value.strip('()')}}");
}

#[test]
fn names_and_a_devices_own_strings_reach_no_template() {
    let text = "{{ 7 * 7 }}";
    let identity = Identity { model: Some(text.into()), serial_number: Some(text.into()), ..Identity::default() };
    let info = UnitInfo { name: text.into(), area: Some(text.into()), identity: identity.into(), ..air(HALF) };
    let message = announced(&Settings::default(), &info);
    assert_eq!(message["dev"]["name"], text);
    assert!(!message["cmps"].to_string().contains(text));
}

#[test]
fn no_two_bridges_arrive_at_one_identity() {
    let pairs = [("a-b", "c"), ("a", "b-c"), ("a_b", "c"), ("a", "b_c"), ("a/b", "c"), ("aX2Fb", "c"), ("å", "c")];
    let topics = pairs.map(|(base, id)| discovery_topic("ha", &base.parse().unwrap(), id));
    assert_eq!(
        topics.each_ref().map(|topic| topic.split('/').nth(2).unwrap()),
        ["a-b_c", "a_b-c", "aX5Fb_c", "a_b_c", "aX2Fb_c", "aX582Fb_c", "XC3XA5_c"]
    );
}

#[test]
fn a_stand_in_has_the_identity_of_the_entity_that_it_is_to_remove() {
    let mut discovery = unit(&Settings::default(), &topics(), &air(HALF), BRIDGE);
    let gone = BTreeSet::from(["switch.lock_mode".to_owned()]);
    let (real, shell) = (json!(discovery), json!(stand_in(&topics(), "living-room", "Living room", &gone)));
    for key in ["uniq_id", "def_ent_id"] {
        assert_eq!(shell["cmps"]["switch.lock_mode"][key], real["cmps"]["switch.lock_mode"][key]);
    }
    discovery.remove(&gone);
    assert_eq!(json!(discovery)["cmps"]["switch.lock_mode"], json!({"p": "switch"}));
}

#[test]
fn standard_names_are_announced_where_one_is_free_and_commands_map_back() {
    let controls = vec![
        standard::power(),
        standard::selected_mode(vec!["cool"]),
        standard::fan_mode(vec!["low", "medium_low", "middle", "ultra_high", "turbo"]),
        standard::swing_mode(vec!["off", "swing"]),
    ];
    let settings = Settings { standard_names: true, ..Settings::default() };
    let climate = &announced(&settings, &info(UnitKind::Air, controls, Vec::new()))["cmps"]["climate.climate"];
    assert_eq!(climate["fan_modes"], json!(["low", "medium_low", "middle", "ultra_high", "top"]));
    assert_eq!(climate["swing_modes"], json!(["off", "on"]));
    assert_eq!(climate["swing_mode_cmd_tpl"], "{{{'on':'swing'}.get(value,value)}}");
    assert_eq!(climate.get("mode_cmd_tpl"), None);
}

#[test]
fn a_key_that_jinja_would_misread_is_looked_up_in_quotes() {
    for key in ["update", "2nd_stage", "a-b"] {
        assert!(template::Reading::of(key, false).flag().contains(&format!("get('{key}')")));
    }
}

fn of_group(members: Vec<UnitInfo>, has_unread: bool) -> Option<Json> {
    let members: Vec<_> = members.into_iter().map(Into::into).collect();
    group(&Settings::default(), &topics(), &"floor".into(), &members, has_unread).map(|it| json!(it)["cmps"].clone())
}

#[test]
fn a_groups_thermostat_offers_what_all_its_members_can_do() {
    let other = |range| {
        let controls = vec![
            standard::power(),
            standard::selected_mode(vec!["cool", "dry"]),
            standard::target_temperature(range, Number::whole(1)),
        ];
        info(UnitKind::Air, controls, Vec::new())
    };
    let offer = |range| {
        let climate = &of_group(vec![air(HALF), other(range)], false).unwrap()["climate.climate"];
        json!(["modes", "fan_modes", "min_temp", "max_temp", "temp_step"].map(|key| &climate[key]))
    };
    assert_eq!(offer(Bounds::whole(18, 32)), json!([["off", "cool"], ["low", "high"], 18, 30, 1]));
    assert_eq!(offer(Bounds::whole(5, 12)), json!([["off", "cool"], ["low", "high"], 5, 30, 1]));
}

#[test]
fn a_group_loses_its_thermostat_only_once_every_member_has_been_read() {
    let ventilator = || vec![info(UnitKind::Hrv, vec![standard::power()], Vec::new())];
    assert_eq!(of_group(ventilator(), true), None);
    assert_eq!(of_group(ventilator(), false).unwrap().get("climate.climate"), None);
}
