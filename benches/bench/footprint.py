"""The scenarios that measure start-up, memory and CPU."""

import math
import os
import time
from collections.abc import Sequence

from bench.buses import DAIKIN, GREE, SET_POINT, TOSHIBA, Bus, daikin_buses
from bench.figures import COUNT, LONG_SECONDS, MEGABYTES, RATIO, SHARE, Figure, Row, Table
from bench.installation import Installation, Plan, cpu_time, peak_memory
from bench.timing import START_UP_TARGET
from rig.site import Site

FEW, MANY = 410, 4096
MEMORY, CPU = "Peak memory", "CPU, of one core"


def measure(
    site: Site,
    plan: Plan,
    buses: Sequence[Bus],
    start_up: float | None = None,
    memory: float | None = None,
    cpu: float | None = None,
) -> list[Figure]:
    """Takes the targets. The peak includes the two busiest moments that a bridge has after its start."""
    installation = Installation(site, plan, buses)
    client, process = installation.client, installation.process
    mark, began, used = client.mark(), time.monotonic(), cpu_time(process)
    time.sleep(plan.window)
    share = (cpu_time(process) - used) / (time.monotonic() - began)
    states = sum(message.topic.endswith("/state") for message in client.messages[mark:])
    polling_peak = peak_memory(process)

    mark = client.mark()
    client.publish("homeassistant/status", "online")
    assert math.isfinite(client.last_arrival(installation.topics(), mark)), "a birth did not bring every unit again"
    mark = client.mark()
    (confirmed,) = client.confirmations([client.send("all", target_temperature=SET_POINT + 1)], "/all", mark)
    assert math.isfinite(confirmed), "all/set was not confirmed"
    return [
        Figure("All published", installation.start_up, LONG_SECONDS, start_up),
        Figure("Memory while polling", polling_peak, MEGABYTES),
        Figure(MEMORY, peak_memory(process), MEGABYTES, memory),
        Figure(CPU, share, SHARE, cpu),
        Figure("States a minute", states * 60 / plan.window, COUNT),
        installation.broken_rules(),
    ]


def three_buses(with_broker: bool, site: Site, plan: Plan) -> list[Row]:
    if with_broker:
        os.environ["HVAC2MQTT_BINARY"] = os.environ["HVAC2MQTT_BINARY_WITH_BROKER"]
    figures = measure(site, plan, (DAIKIN, TOSHIBA, GREE), START_UP_TARGET, 12e6 if with_broker else 10e6)
    return [Row(Table.FOOTPRINT, "160 units" + ", built with the embedded broker" * with_broker, figures)]


def daikin_units(count: int, site: Site, plan: Plan) -> list[Row]:
    targets = (35, 64e6, 0.10) if count == MANY else ()
    return [Row(Table.FOOTPRINT, row_name(count), measure(site, plan, daikin_buses(count), *targets))]


def row_name(count: int) -> str:
    return f"{count:,} Daikin units on {len(daikin_buses(count))} buses"


def growth(rows: Sequence[Row]) -> list[Row]:
    """Nothing unless both sizes were measured."""
    values = {(row.name, figure.column): figure.value for row in rows for figure in row.figures}
    figures = [
        Figure(column, many / few, RATIO, MANY / FEW)
        for column in (MEMORY, CPU)
        if (few := values.get((row_name(FEW), column))) and (many := values.get((row_name(MANY), column)))
    ]
    return [Row(Table.GROWTH, f"From {FEW:,} to {MANY:,}", figures)] if figures else []
