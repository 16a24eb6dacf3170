"""The scenarios that time the line."""

import itertools
import math
import random
import statistics
import time

from bench import buses
from bench.buses import DAIKIN, GREE, SET_POINT, SWEEP_TARGET, Bus, Unit
from bench.figures import COUNT, LONG_SECONDS, MEGABYTES, MILLISECONDS, RATIO, SECONDS, Figure, Row, Table, percentile
from bench.installation import BASE, Installation, Plan, broken_rules, peak_memory
from bench.readings import Readings
from rig.site import Site

START_UP_TARGET = 20
BURST_TARGET = 15
FAULT_TARGET, SLOW_TARGET, COUNTER_TARGET = 10, 60, 300
DEAD_ADDRESSES = (4, 12, 20, 28)
# Between a result and the next command, so that commands meet the polls at any point.
PAUSE = (0.3, 0.7)


def sweeps(installation: Installation, units: list[Unit], plan: Plan) -> tuple[float, float]:
    """The mean and the longest sweep of the only bus, while nothing else is asked of it."""
    (bus,), (simulator,) = installation.buses, installation.simulators
    # The first sweep catches up on what start-up held back.
    since = time.time() + bus.floor
    time.sleep(bus.floor + plan.window)
    return Readings(simulator).sweeps(units, bus.room, since)


def set_points(bus: Bus, count: int) -> list[tuple[Unit, int]]:
    """Commands for all units in a shuffled order, again and again, each of which changes the set-point."""
    units = random.Random(0).sample(bus.units, bus.count)
    commands = ((unit, SET_POINT + lap % 2) for lap in itertools.count(1) for unit in units)
    return list(itertools.islice(commands, count))


def full_bus(bus: Bus, site: Site, plan: Plan) -> list[Row]:
    installation = Installation(site, plan, [bus])
    client, pauses, latencies = installation.client, random.Random(0), []
    mean, longest = sweeps(installation, bus.units, plan)
    for unit, value in set_points(bus, plan.commands):
        time.sleep(pauses.uniform(*PAUSE))
        mark, sent = client.mark(), time.time()
        (confirmed,) = client.confirmations([client.send(unit.id, target_temperature=value)], unit.id, mark)
        latencies.append(confirmed - sent)
    median, rules = statistics.median(latencies), installation.broken_rules()
    figures = [
        Figure("Floor", bus.floor, SECONDS),
        Figure("Sweep", mean, SECONDS),
        Figure("Sweep to floor", mean / bus.floor, RATIO, SWEEP_TARGET),
        Figure("Longest sweep", longest, SECONDS),
        Figure("Command, median", median, MILLISECONDS, bus.command_target),
        Figure("Command, 99th percentile", percentile(latencies, 0.99), MILLISECONDS),
        Figure("Not confirmed", latencies.count(math.inf), COUNT, 0),
        Figure("Start-up", installation.start_up, LONG_SECONDS, START_UP_TARGET),
        rules,
    ]
    rows = [Row(Table.SPEED, f"{bus.title}, {bus.count} units", figures)]
    if bus == GREE:
        beside_peer = peer_figures(mean, latencies, peak_memory(installation.process))
        rows.append(Row(Table.PEER, "hvac2mqtt", [*beside_peer, rules]))
    return rows


def peer_figures(sweep: float, latencies: list[float], memory: float) -> list[Figure]:
    return [
        Figure("Sweep", sweep, SECONDS),
        Figure("Command, median", statistics.median(latencies), MILLISECONDS),
        Figure("Command, longest", max(latencies), MILLISECONDS),
        Figure("Commands", len(latencies), COUNT),
        Figure("Peak memory", memory, MEGABYTES),
    ]


def dead_units(site: Site, plan: Plan) -> list[Row]:
    installation = Installation(site, plan, [GREE])
    dead = [unit for unit in GREE.units if unit.device in DEAD_ADDRESSES]
    for unit in dead:
        installation.simulators[0].ask("silence", device=unit.device, value=True)
    for unit in dead:
        installation.client.wait_for_availability(unit.id, "offline")
    mean, longest = sweeps(installation, [unit for unit in GREE.units if unit not in dead], plan)
    figures = [
        Figure("Sweep of the others", mean, SECONDS, SWEEP_TARGET * GREE.floor),
        Figure("Longest sweep", longest, SECONDS),
        installation.broken_rules(),
    ]
    return [Row(Table.DEAD, f"Gree, {len(dead)} of {GREE.count} dead", figures)]


def switch_off(site: Site, plan: Plan) -> list[Row]:
    rows = []
    for name, targets in (("64 messages", [unit.id for unit in DAIKIN.units]), ("`all/set`", ["all"])):
        with Site(site.new_folder("burst")) as own_site:
            installation = Installation(own_site, plan, [DAIKIN])
            client, (simulator,) = installation.client, installation.simulators
            time.sleep(DAIKIN.floor)
            mark, sent = client.mark(), time.time()
            request_ids = [client.send(target, power=False) for target in targets]
            confirmed = client.confirmations(request_ids, "" if len(targets) > 1 else "/all", mark)
            figures = [
                Figure("All confirmed", max(confirmed) - sent, LONG_SECONDS, BURST_TARGET),
                Figure("Left on", sum(simulator.truth(unit.label)["power"] for unit in DAIKIN.units), COUNT, 0),
                Figure("Writes", simulator.write_count(), COUNT),
                installation.broken_rules(),
            ]
            rows.append(Row(Table.BURST, name, figures))
    return rows


def freshness(site: Site, plan: Plan) -> list[Row]:
    """Gives every unit of every bus a fault, at a moment of its own."""
    installation = Installation(site, plan, buses.ALL)
    lines = list(zip(buses.ALL, installation.simulators, strict=True))
    victims = [(simulator, unit) for bus, simulator in lines for unit in bus.units]
    random.Random(0).shuffle(victims)
    faulty_since, shown_at = {}, dict[str, float]()
    for simulator, unit in victims:
        faulty_since[unit.id] = time.time()
        simulator.wall(unit.label, unit.device, fault=True)
        time.sleep((plan.long_window - 2 * FAULT_TARGET) / len(victims))
    time.sleep(2 * FAULT_TARGET)
    for message in installation.client.on(f"{BASE}/+/state"):
        if message.json.get("fault"):
            shown_at.setdefault(message.topic.split("/")[1], message.at)

    rows = []
    for bus, simulator in lines:
        readings, now = Readings(simulator), time.time()
        delay = max(shown_at.get(unit.id, math.inf) - faulty_since[unit.id] for unit in bus.units)
        figures = [Figure("New fault, longest", delay, LONG_SECONDS, FAULT_TARGET)]
        for column, register, target in (
            ("slow value", bus.slow, SLOW_TARGET),
            ("counter", bus.counter, COUNTER_TARGET),
        ):
            if register:
                age = readings.greatest_age(bus.units, register, now)
                figures.append(Figure(f"Oldest {column}", age, LONG_SECONDS, target))
        rows.append(Row(Table.FRESHNESS, f"{bus.title}, {bus.count} units", [*figures, broken_rules([simulator])]))
    return rows
