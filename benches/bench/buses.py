"""The four full buses, with their floors and targets."""

from dataclasses import dataclass, replace

SWEEP_TARGET = 1.15
# A read's request, and the frame around its reply's data.
FRAMING_BYTES = 8 + 5
# Below every room's starting temperature, so that each has somewhere to go.
SET_POINT = 18

HOLDING, INPUT = 3, 4


@dataclass(frozen=True)
class Register:
    """The same register of each unit."""

    function: int
    first: int
    # From one unit of a gateway to the next.
    stride: int = 0


@dataclass(frozen=True)
class Unit:
    id: str
    device: int
    # Its position behind a gateway, and its label in the simulator.
    index: int = 0
    label: str = ""

    def address_of(self, register: Register) -> int:
        return register.first + register.stride * self.index


@dataclass(frozen=True)
class Bus:
    name: str
    title: str
    driver: str
    count: int
    # The labels that a gateway's units can have. Empty where each unit has an address of its own.
    labels: tuple[str, ...]
    baud: int
    parity: bool
    turnaround: float
    # What the vendor requires, where that is more than Modbus's 3.5 characters.
    silence: float
    # The data bytes of each of the fewest reads that refresh every unit's climate state.
    fewest_reads: tuple[int, ...]
    command_target: float
    room: Register
    slow: Register | None
    counter: Register | None = None

    @property
    def floor(self) -> float:
        character = (11 if self.parity else 10) / self.baud
        pauses = self.turnaround + max(self.silence, 3.5 * character)
        return sum((FRAMING_BYTES + data) * character + pauses for data in self.fewest_reads)

    @property
    def units(self) -> list[Unit]:
        if self.labels:
            labels = enumerate(self.labels[: self.count])
            return [Unit(f"{self.name}-1-{label}", 1, index, label) for index, label in labels]
        return [Unit(f"{self.name}-{address}", address) for address in range(1, self.count + 1)]

    @property
    def addresses(self) -> str:
        return "1" if self.labels else f"1-{self.count}"

    @property
    def simulated(self) -> str:
        """Its value of `simulate --device`: every unit is cooling its room."""
        units = f"units={'1-' * self.labels[0].isdigit()}{self.count}," if self.labels else ""
        cooling = f"set.power=true,set.mode=cool,set.target_temperature={SET_POINT}"
        return f"{self.driver}:{self.addresses},{units}rooms,{cooling}"


DAIKIN = Bus(
    name="daikin",
    title="Daikin",
    driver="daikin",
    count=64,
    labels=tuple(f"{group}-{number:02}" for group in range(1, 5) for number in range(16)),
    baud=9600,
    parity=True,
    turnaround=0.025,
    silence=0.025,
    fewest_reads=(64,) * 12,
    command_target=0.450,
    room=Register(INPUT, 2004, 6),
    slow=Register(HOLDING, 2800, 1),
)
TOSHIBA = Bus(
    name="toshiba",
    title="Toshiba",
    driver="toshiba",
    count=64,
    labels=tuple(str(number) for number in range(1, 65)),
    baud=19200,
    parity=True,
    turnaround=0.010,
    silence=0,
    fewest_reads=(5, 4) * 64,
    command_target=0.200,
    room=Register(INPUT, 0, 156),
    slow=None,
    counter=Register(HOLDING, 1, 156),
)
GREE = Bus(
    name="gree",
    title="Gree",
    driver="gree",
    count=32,
    labels=(),
    baud=9600,
    parity=False,
    turnaround=0.010,
    silence=0.0035,
    fewest_reads=(48, 28) * 32,
    command_target=0.350,
    room=Register(HOLDING, 4),
    slow=Register(HOLDING, 49),
)
# On the same line as Gree's, and held to the same targets.
FPDC = replace(
    GREE,
    name="fpdc",
    title="FPDC",
    driver="fpdc",
    silence=0,
    fewest_reads=(26, 14) * 32,
    room=Register(INPUT, 46801),
    slow=Register(HOLDING, 28314),
)
ALL = (DAIKIN, TOSHIBA, GREE, FPDC)


def daikin_buses(units: int) -> list[Bus]:
    """Full buses, and one more for the rest."""
    counts = (min(DAIKIN.count, units - first) for first in range(0, units, DAIKIN.count))
    return [replace(DAIKIN, name=f"daikin{number}", count=count) for number, count in enumerate(counts)]
