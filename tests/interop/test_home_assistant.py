"""Entities, services and scenes in a real Home Assistant. Each test also fails on any warning in its log."""

import json
import shutil
from pathlib import Path

import pytest

from rig.home import Home
from rig.home_assistant import HomeAssistant
from rig.site import Site

BLUEPRINT = Path(__file__).parents[2] / "deploy" / "home-assistant" / "command-problem.yaml"
WATCHED = "event.alarm_gree_1_command_problem"
DAIKIN_KINDS = (
    "air two-speed five-speed three-position ducted fixed-fan cooling-only split curtain curtain-cyq erq vam vkm "
    "hydrobox altherma chiller"
)
EVERY_KIND = {
    "daikin": "daikin,auto-fan,units=" + "+".join(f"1-{n:02}:{kind}" for n, kind in enumerate(DAIKIN_KINDS.split())),
    "toshiba": "toshiba,units=1+2:cooling-only+3:fan-only+4:io",
    "gree": "gree",
    "coolgree": "gree,cooling-only",
    "fpdc": "fpdc",
    "md": "fpdc,variant=md1001",
}
EVERY_KINDS_OPTIONS = {"toshiba": {"units": [{"address": 4, "kind": "io"}]}, "md": {"variant": "md1001"}}
LABELS = {"daikin": "1-00", "toshiba": "1", "gree": "", "fpdc": ""}
SCENE_ATTRIBUTES = "state temperature target_temp_low target_temp_high fan_mode swing_mode swing_horizontal_mode"


def start(folder, fahrenheit):
    with Site(folder) as site:
        broker = site.mosquitto()
        hass = HomeAssistant(site.new_folder("home-assistant"), broker, fahrenheit)
        blueprints = hass.folder / "blueprints" / "automation"
        blueprints.mkdir(parents=True)
        shutil.copy(BLUEPRINT, blueprints)
        automation = {"use_blueprint": {"path": BLUEPRINT.name, "input": {"events": [WATCHED]}}}
        config = {"scene": [], "persistent_notification": {}, "automation": [automation]}
        (hass.folder / "configuration.yaml").write_text(json.dumps(config))
        hass.start()
        site.callback(hass.kill)
        yield broker, hass


@pytest.fixture(scope="module")
def celsius(tmp_path_factory):
    yield from start(tmp_path_factory.mktemp("celsius"), fahrenheit=False)


@pytest.fixture(scope="module")
def fahrenheit(tmp_path_factory):
    yield from start(tmp_path_factory.mktemp("fahrenheit"), fahrenheit=True)


@pytest.fixture
def move_in(site, request):
    """Gives a function that starts a `Home`, and waits until Home Assistant shows it."""
    homes = []

    def move_in(name, devices, options=None, scale="celsius", **settings):
        homes.append(Home(site, *request.getfixturevalue(scale), name, devices, options, **settings))
        homes[-1].wait_until_shown()
        return homes[-1]

    yield move_in
    assert [complaint for home in homes for complaint in home.hass.take_complaints()] == []


def statuses(results):
    return {result["status"] for result in results}


@pytest.mark.parametrize("vendor", LABELS)
def test_every_climate_service_reaches_the_unit_and_comes_back(move_in, vendor):
    home = move_in(f"services{vendor}", {vendor: vendor})
    label = LABELS[vendor]
    climate = home.entity("climate", vendor, label)

    def call(service, data, truth, shown):
        assert statuses(home.call(f"climate.{service}", climate, **data)) == {"confirmed"}, service
        assert truth.items() <= home.simulators[vendor].truth(label).items()
        home.hass.wait_for(climate, **shown)

    call("set_hvac_mode", {"hvac_mode": "heat"}, {"mode": "heat"}, {"state": "heat"})
    call("set_temperature", {"temperature": 19}, {"target_temperature": 19}, {"temperature": 19})
    both = {"mode": "cool", "target_temperature": 26}
    call("set_temperature", {"hvac_mode": "cool", "temperature": 26}, both, {"state": "cool", "temperature": 26})
    choices = [{"fan_mode": "medium"}, {"fan_mode": "high"}]
    choices += [{"swing_mode": "position_2"}] * (vendor != "fpdc")
    choices += [{"swing_horizontal_mode": "swing"}] * (vendor == "gree")
    for choice in choices:
        call(f"set_{next(iter(choice))}", choice, choice, choice)
    if vendor == "gree":
        call("set_preset_mode", {"preset_mode": "eco"}, {"eco": True}, {"preset_mode": "eco"})
        call("set_preset_mode", {"preset_mode": "none"}, {"eco": False}, {"preset_mode": "none"})
    call("turn_off", {}, {"power": False}, {"state": "off"})
    call("turn_on", {}, {"mode": "cool"}, {"state": "cool"})
    call("toggle", {}, {"power": False}, {"state": "off"})
    if vendor == "fpdc":
        shown = {"target_temp_low": 27, "target_temp_high": 29}
        held = {"target_temperature_low": 27, "target_temperature_high": 29}
        call("set_temperature", shown | {"hvac_mode": "heat_cool"}, held, shown | {"temperature": None})
    assert home.hass.entities()[home.entity("event", vendor, label, "command_problem")]["state"] == "unknown"


def test_one_service_of_each_other_kind_reaches_the_unit_and_comes_back(move_in):
    home = move_in("kinds", {"daikin": "daikin,units=1-00+1-01:vam+1-02:altherma"})
    simulator = home.simulators["daikin"]

    def call(service, label, point, data, truth, **shown):
        entity = home.entity(service.split(".")[0], "daikin", label, point)
        assert statuses(home.call(service, entity, **data)) == {"confirmed"}, service
        assert truth.items() <= simulator.truth(label).items()
        home.hass.wait_for(entity, **shown)

    call("fan.turn_on", "1-01", "", {}, {"power": True}, state="on")
    call("fan.set_percentage", "1-01", "", {"percentage": 50}, {"fan_mode": "low"}, percentage=50)
    call("fan.set_percentage", "1-01", "", {"percentage": 0}, {"power": False}, state="off")
    call("fan.set_percentage", "1-01", "", {"percentage": 100}, {"power": True}, percentage=100)
    bypass = {"ventilation_mode": "bypass"}
    call("select.select_option", "1-01", "ventilation_mode", {"option": "bypass"}, bypass, state="bypass")
    call("water_heater.set_temperature", "1-02", "", {"temperature": 52}, {"tank_temperature": 52}, temperature=52)
    call("water_heater.turn_on", "1-02", "", {}, {"reheat": True}, state="heat_pump")
    call("water_heater.set_operation_mode", "1-02", "", {"operation_mode": "off"}, {"reheat": False}, state="off")
    point = "water_heating_temperature"
    call("number.set_value", "1-02", point, {"value": 41.5}, {point: 41.5}, state="41.5")
    call("switch.turn_on", "1-02", "quiet", {}, {"quiet": True}, state="on")

    simulator.wall("1-00", filter_alert=True, fault="U4", current_temperature=27.3)
    home.hass.wait_for(home.entity("binary_sensor", "daikin", "1-00", "filter_alert"), state="on")
    faults = home.hass.wait_for(home.entity("sensor", "daikin", "1-00", "faults"), state="U4")
    assert faults["faults"][0]["description"]
    room = home.entity("sensor", "daikin", "1-00", "current_temperature")
    home.hass.wait_for(room, state="27.3", device_class="temperature", state_class="measurement")
    assert statuses(home.call("button.press", home.entity("button", "daikin", "1-00", "filter_reset"))) == {"accepted"}
    home.hass.wait_for(home.entity("binary_sensor", "daikin", "1-00", "filter_alert"), state="off")


def snapshot(home, scene, entities):
    """Stores a scene of how things are now, and returns what should come back with it."""
    home.results()
    home.hass.call("scene.create", scene_id=scene, snapshot_entities=entities)
    shown = home.entities()
    return {entity: {key: shown[entity].get(key) for key in SCENE_ATTRIBUTES.split()} for entity in entities}


def replay(home, scene, stored):
    results = home.call("scene.turn_on", f"scene.{scene}")
    for entity, attributes in stored.items():
        home.hass.wait_for(entity, **attributes)
    return results


def arrange(home, vendor, label, **points):
    assert home.mqtt.command(home.unit(vendor, label), **points)["status"] == "confirmed"
    names = {"mode": "state", "target_temperature": "temperature", "fan_mode": "fan_mode"}
    shown = {name: points[point] for point, name in names.items() if point in points}
    home.hass.wait_for(home.entity("climate", vendor, label), **shown)


@pytest.mark.parametrize("vendor", LABELS)
def test_a_scene_comes_back_from_off_from_another_mode_and_to_off(move_in, vendor):
    per_mode = ",per-mode" if vendor in ("daikin", "toshiba") else ""
    home = move_in(f"scenes{vendor}", {vendor: f"{vendor},lag=300ms{per_mode}"})
    label = LABELS[vendor]
    climate = [home.entity("climate", vendor, label)]
    swing = {} if vendor == "fpdc" else {"swing_mode": "position_3"}
    arrange(home, vendor, label, mode="cool", target_temperature=24, fan_mode="low", **swing)
    cool = snapshot(home, "cool", climate)
    arrange(home, vendor, label, target_temperature=27, fan_mode="medium")
    arrange(home, vendor, label, mode="off")
    off = snapshot(home, "off", climate)

    heat = {"mode": "heat", "target_temperature": 20, "fan_mode": "high"} | dict.fromkeys(swing, "swing")
    arrange(home, vendor, label, **heat)
    assert statuses(replay(home, "cool", cool)) == {"confirmed"}
    assert statuses(replay(home, "off", off)) == {"confirmed"}
    arrange(home, vendor, label, **heat)
    arrange(home, vendor, label, mode="off")
    assert statuses(replay(home, "cool", cool)) == {"confirmed"}
    truth = home.simulators[vendor].truth(label)
    assert (truth["mode"], truth["target_temperature"], truth["fan_mode"]) == ("cool", 24, "low")


def test_an_off_scene_applies_all_but_a_set_point_that_the_mode_cannot_take(move_in):
    home = move_in("offscene", {"toshiba": "toshiba,per-mode"})
    climate = home.entity("climate", "toshiba", "1")
    arrange(home, "toshiba", "1", mode="cool", target_temperature=29, fan_mode="low")
    arrange(home, "toshiba", "1", mode="off")
    snapshot(home, "away", [climate])
    arrange(home, "toshiba", "1", mode="heat", target_temperature=20, fan_mode="high")
    results = replay(home, "away", {climate: {"state": "off", "fan_mode": "low", "temperature": 20}})
    [problem] = [result for result in results if result["status"] != "confirmed"]
    assert (problem["reason"], problem["requested"]) == ("out_of_range", {"target_temperature": 29})


@pytest.mark.parametrize("order", ["masterfirst", "followersfirst"])
def test_a_scene_turns_a_daikin_master_and_its_followers_round(move_in, order):
    home = move_in(order, {"daikin": "daikin,lag=300ms,per-mode,units=1-00+2:follower"})
    labels = ["1-00", "1-01", "1-02"]

    def run(mode, lowest):
        for number, label in enumerate(labels):
            arrange(home, "daikin", label, mode=mode, target_temperature=lowest + number)

    run("heat", 19)
    entities = [home.entity("climate", "daikin", label) for label in labels]
    winter = snapshot(home, "winter", entities if order == "masterfirst" else entities[::-1])
    run("cool", 25)
    assert statuses(replay(home, "winter", winter)) == {"confirmed"}
    assert [home.simulators["daikin"].truth(label)["mode"] for label in labels] == ["heat"] * 3


def test_devices_hang_under_their_gateway_and_names_stay_text(move_in):
    name = "Büro {{ 1 + 1 }} \"'~"
    unit = {"address": "1-00", "name": name, "area": "Living room", "entity_id": "climate.kept", "temperature_step": 1}
    home = move_in("names", {"daikin": "daikin"}, {"daikin": {"units": [unit]}})
    home.hass.wait_for("climate.kept", friendly_name=name, target_temp_step=1, min_temp=16, max_temp=32)
    devices = home.hass.devices()
    device = devices["names_names-daikin-1-1-00"]
    assert (device["name"], device["manufacturer"], device["area"]) == (name, "Daikin", "living_room")
    assert device["via"] == ["names_names-daikin-1"]
    assert devices["names_names-daikin-1"]["via"] == ["names_bridge"]
    home.hass.wait_for("binary_sensor.names_names_daikin_connected", state="on")
    everyday = {name for name, entity in home.entities().items() if entity["entity_category"] is None}
    assert everyday == {"climate.kept", home.entity("sensor", "daikin", "1-00", "current_temperature")}


@pytest.mark.parametrize("show_pending", [False, True])
def test_a_card_shows_a_requested_value_only_if_asked_to(move_in, show_pending):
    devices = {"daikin": "daikin,set.power=true,set.mode=cool,set.target_temperature=21,ignore-writes=all"}
    options = {"daikin": {"confirm_timeout": "6s"}}
    home = move_in(f"pending{show_pending:d}", devices, options, show_pending=show_pending)
    climate = home.entity("climate", "daikin", "1-00")
    home.hass.call("climate.set_temperature", climate, temperature=25)
    home.mqtt.wait_for_state(home.unit("daikin", "1-00"), pending={"target_temperature": 25})
    home.simulators["daikin"].wall("1-00", current_temperature=30)
    home.hass.wait_for(climate, current_temperature=30, temperature=25 if show_pending else 21)
    assert statuses(home.results()) == {"unconfirmed"}
    home.hass.wait_for(climate, temperature=21)


def test_the_blueprint_notifies_of_an_ignored_write_and_of_an_offline_unit(move_in):
    options = {"gree": {"name": "Study", "confirm_timeout": "1s"}}
    home = move_in("alarm", {"gree": "gree,ignore-writes=all"}, options)

    def notifications(count):
        def enough():
            found = home.hass.ask("notifications")["notifications"]
            return found if len(found) >= count else None

        return [(found["title"], found["message"]) for found in home.hass.until(enough, f"{count} notifications")]

    [ignored] = home.call("climate.turn_on", home.entity("climate", "gree"))
    assert notifications(1) == [("Study: command unconfirmed", ignored["message"])]
    home.hass.wait_for(WATCHED, event_type="unconfirmed", message=ignored["message"])

    # The entity shows its last event again when the bridge returns, which is no news.
    home.bridge.stop()
    home.hass.wait_for(WATCHED, state="unavailable")
    home.simulators["gree"].ask("silence", value=True)
    home.bridge.start()
    home.hass.wait_for(WATCHED, event_type="unconfirmed")
    failed = home.mqtt.command(home.unit("gree"), power=True)
    assert notifications(2)[1:] == [("Study: command failed", failed["message"])]


def test_a_read_only_bus_offers_sensors_and_no_control(move_in):
    home = move_in("readonly", {"daikin": "daikin,units=1-00+1-01:vam+1-02:altherma", "gree": "gree"})

    def domains():
        return {entity.split(".")[0] for entity in home.registered()}

    assert len(domains()) == 10
    home.bridge.restart(home.config(read_only=True))
    home.hass.until(lambda: domains() == {"sensor", "binary_sensor", "event"}, lambda: f"no controls in {domains()}")
    home.simulators["gree"].wall(mode="heat", target_temperature=28)
    home.hass.wait_for(home.entity("sensor", "gree", "", "mode"), state="heat")
    home.hass.wait_for(home.entity("sensor", "gree", "", "target_temperature"), state="28")
    assert home.write_count() == 0


def test_a_unit_that_leaves_is_removed_and_another_bridges_is_not(move_in):
    # With a dash between base topic and id, both units would be `two-b-c`.
    first = move_in("two", {"stays": "gree"})
    second = move_in("two-b", {"stays": "gree"})
    first.bridge.restart(first.config({"stays": {"id": "b-c"}}))
    second.bridge.restart(second.config({"stays": {"id": "c"}}))
    hass = first.hass
    hass.until(lambda: not {"two_two-stays-1", "two-b_two-b-stays-1"} & set(hass.devices()), "the old ids to go")
    hass.wait_for("climate.b_c", state="off")
    hass.wait_for("climate.c", state="off")
    others = second.registered()

    first.bridge.restart(first.config({"stays": {"id": "d"}}))
    hass.until(lambda: not hass.registered("two_b-c."), "the entities to go")
    assert "two_b-c" not in hass.devices() and second.registered() == others
    assert statuses(second.call("climate.turn_on", "climate.c")) == {"confirmed"}
    assert (first.write_count(), second.simulators["stays"].truth()["power"]) == (0, True)


def test_a_unit_that_changes_its_id_keeps_the_entity_id_that_it_was_given(move_in):
    home = move_in("rename", {"den": "gree"})
    for unit in ("first", "second"):
        home.bridge.restart(home.config({"den": {"id": unit, "entity_id": "climate.lounge"}}))
        home.hass.wait_for(f"event.{unit}_command_problem")
    assert [entity for entity in home.registered() if entity.startswith("climate.")] == ["climate.lounge"]


def test_fahrenheit_is_rounded_and_then_confirmed(move_in):
    devices = {vendor: f"{vendor},set.power=true,set.mode=cool,set.target_temperature=25" for vendor in LABELS}
    home = move_in("degrees", devices, scale="fahrenheit", temperature_unit="F")
    for vendor, label in LABELS.items():
        climate = home.entity("climate", vendor, label)
        [result] = home.call("climate.set_temperature", climate, temperature=72)
        assert (result["status"], result["actual"]) == ("confirmed", {"target_temperature": 22})
        assert home.simulators[vendor].truth(label)["target_temperature"] == 22
        step = 1 if vendor == "daikin" else 2
        home.hass.wait_for(climate, temperature=72, target_temp_step=step)
        assert statuses(home.call("climate.set_temperature", climate, temperature=71)) == {"confirmed"}
        # The card's down arrow does not stick.
        assert statuses(home.call("climate.set_temperature", climate, temperature=72 - step)) == {"confirmed"}
        home.hass.wait_for(climate, temperature=72 - step)


# Last, because it leaves many entities behind, which slow every look.
@pytest.mark.parametrize("scale", ["celsius", "fahrenheit"])
def test_every_kind_of_unit_loads_with_every_entity_and_through_every_mode(move_in, scale):
    home = move_in("every", EVERY_KIND, EVERY_KINDS_OPTIONS, scale, temperature_unit=scale[0].upper())
    hass = home.hass
    configs = {message.topic: message.json for message in home.mqtt.on("homeassistant/device/+/config")}
    components = (component for config in configs.values() for component in config["cmps"].values())
    announced = {component["def_ent_id"] for component in components if component.get("uniq_id", "")[:6] == "every_"}
    hass.until(lambda: set(home.registered()) == announced, "every announced entity")
    assert len(home.entities()) < len(announced) / 2
    hass.ask("enable")
    hass.until(lambda: set(home.entities()) == announced, "every entity to be enabled")
    home.wait_until_shown()

    shown = home.entities()
    climates = {unit: name for unit in home.units() if (name := home.entity("climate", *unit)) in shown}
    assert len(climates) == len(home.units()) - 3, "all but two ventilators and the I/O board"
    for mode in ("cool", "heat", "dry", "fan_only", "auto", "heat_cool", "off"):
        able = {unit: name for unit, name in climates.items() if mode in shown[name]["hvac_modes"]}
        for key, label in able:
            home.simulators[key].wall(label, mode=mode)
        for name in able.values():
            hass.wait_for(name, state=mode)

    # Values that are unknown, or not among the announced choices.
    home.simulators["fpdc"].wall(current_temperature=None, fault="room_sensor")
    home.simulators["toshiba"].wall("1", current_temperature=None, fan_mode="stopped")
    home.simulators["daikin"].wall("1-00", fan_mode="auto")
    home.simulators["daikin"].wall(other_controller=True)
    home.simulators["gree"].wall(word_19=99, word_17=99, word_24=99, power=True)
    hass.wait_for(home.entity("sensor", "fpdc", "", "current_temperature"), state="unknown")
    hass.wait_for(climates["toshiba", "1"], current_temperature=None, fan_mode=None)
    hass.wait_for(climates["daikin", "1-00"], fan_mode=None)
    hass.wait_for(home.entity("switch", "daikin", "1-00", "lock_fan"), state="unknown")
    hass.wait_for(climates["gree", ""], state="unknown", fan_mode=None)

    for simulator in home.simulators.values():
        simulator.ask("silence", value=True)
    for name in climates.values():
        hass.wait_for(name, state="unavailable")
    for simulator in home.simulators.values():
        simulator.ask("silence", value=False)
    home.wait_until_shown()
    home.bridge.stop()
    hass.until(lambda: set(home.unavailable()) == set(home.entities()), "every entity to follow the bridge")
